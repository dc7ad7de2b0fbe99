"""Run a page's examples, and check that they print what it shows.

A Python block that opens with `# NAME.py` is a file, and the others are run. A console block is
run, and its `...` stands for anything. In an sh block, the arguments are checked. A C block is
compiled.
"""

import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from helpers import ROOT
from tinytally_host import cli


def run_console(block, env):
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], capture_output=True, text=True, env=env
        )
        assert done.returncode == 0, done.stdout + done.stderr
        same = doctest.OutputChecker().check_output(shown, done.stdout, doctest.ELLIPSIS)
        assert same, f"{command}\n{done.stdout}"


def run_examples(page, micropython):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "TINYTALLY_MICROPYTHON": str(micropython)}
    names = {}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if file := re.match(r"# (\w+\.py)\n", block):
            Path(file[1]).write_text(block)
        elif language == "python":
            exec(block, names)
        elif language == "console":
            run_console(block, env)
        elif language == "c":
            flags = "-fsyntax-only", "-Wall", "-Werror", f"-I{ROOT / 'shared/c/src'}"
            subprocess.run(["gcc", *flags, "-x", "c", "-"], input=block, text=True, check=True)
        elif language == "sh":
            for command in re.findall(r"^tinytally ([^|>#\n]*)", block, re.M):
                assert cli._parse(shlex.split(command))
        else:
            assert language == "text", "a block needs a language"
