import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import pytest

import helpers
import runtimes
from tinytally_host import cli
from tinytally_host.board import toolchain

sys.path.append(str(Path(__file__).parent / "onboard"))
hypothesis.settings.register_profile(
    "steady", deadline=None, derandomize=True, database=None, max_examples=60
)
hypothesis.settings.load_profile("steady")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="every cut and interrupt, and more trials")


def pytest_configure(config):
    # A shell's background job ignores Ctrl-C, and so would every child that a test interrupts.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if config.getoption("--long"):
        helpers.LONG, config.option.timeout = True, 0


@pytest.fixture(scope="session")
def micropython(request):
    return toolchain.micropython(request.config.getoption("--micropython"))


@pytest.fixture
def on(micropython, tmp_path):
    """on(runtime, script, *args): the result of tests/onboard/SCRIPT.py's main."""
    return lambda runtime, *args, **options: runtimes.run(
        runtime, micropython, *args, cwd=tmp_path, **options
    )


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `tinytally ...` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        capsys.readouterr()
        try:
            status = cli.main([str(arg) for arg in args])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
