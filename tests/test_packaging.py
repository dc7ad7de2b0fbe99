"""Installed, outside the checkout. The libraries are borrowed from this environment."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

from helpers import ROOT

FIRMWARE = """
from tinytally import Tally
from tinytally.counters import Morris
tally = Tally(1)
tally.track("boots", Morris(1)).increment()
tally.dump()
"""
TEST = """
def test_it(board):
    board.start("main.py")
    assert board.answer("boots").value == 1
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_commands_and_the_plugin_work_from_an_install(source, tmp_path, micropython):
    copy, env, project = (tmp_path / name for name in ("copy", "env", "project"))
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", cwd=copy)
        (what,) = copy.glob("dist/*.whl")
    else:
        git = "git", "-c", "user.name=test", "-c", "user.email=test@example.org"
        for step in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "all"]:
            run(*git, *step, cwd=copy)
        what = f"git+{copy.as_uri()}"
    venv.create(env, symlinks=True)
    (packages,) = env.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, command = env / "bin" / "python", env / "bin" / "tinytally"
    run(python, "-m", "pip", "install", "-I", "--no-deps", "--no-build-isolation", what)
    shutil.rmtree(copy)

    project.mkdir()
    where = "import tinytally as a, tinytally_host as b; print(a.__file__, b.__file__)"
    assert run(python, "-c", where, cwd=project).count(str(packages)) == 2
    binary = f"--micropython={micropython}"
    console = run(
        command, "simulate", "pulses", "--duration=65", "--speed=200", binary, cwd=project
    )
    assert "water_gap_ms" in run(command, "decode", "-", input=console)
    if source == "wheel":
        (project / "main.py").write_text(FIRMWARE)
        (project / "test_main.py").write_text(TEST)
        assert "1 passed" in run(python, "-m", "pytest", binary, cwd=project)
        assert (packages / "tinytally_host" / "present/page/scripts/main.js").exists()
        run(command, "library", cwd=project)
        listed = zipfile.ZipFile(project / "tinytally.zip").namelist()
        assert {"tinytally/LICENSE", "tinytally/src/generated/shared.h"} <= set(listed)
