"""The manual, and the commands' own help."""

import re
import shlex
from pathlib import Path

import pytest

from helpers import ROOT
from manual import run_examples
from tinytally_host import cli

PAGES = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)


@PAGES
def test_the_examples_run(page, tmp_path, monkeypatch, micropython):
    monkeypatch.chdir(tmp_path)
    Path("tools").symlink_to(ROOT / "tools")
    run_examples(page, micropython)


@PAGES
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for path in re.findall(r"\b(?:tools|tests|firmware|shared|host)/[\w/]+\.py", text):
        assert (ROOT / path).exists(), path
    assert page.name == "README.md" or f"(docs/{page.name})" in (ROOT / "README.md").read_text()


@pytest.mark.parametrize("name", cli._COMMANDS)
def test_each_command_is_listed_and_its_help_ends_with_an_example(command, name):
    assert re.search(rf"\n  {name} +\w", command("--help").out)
    last = command(name, "--help").out.splitlines()[-1].partition(">")[0]
    assert cli._parse(shlex.split(last)[1:])[0] == name
