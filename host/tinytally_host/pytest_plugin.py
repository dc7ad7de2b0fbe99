"""The `board` fixture. pytest loads this wherever tinytally is installed, so it imports little."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("tinytally")
    group.addoption("--board", metavar="PORT", help="run the tests that can on this real board")
    group.addoption("--micropython", metavar="PATH", help="simulate with this MicroPython binary")


@pytest.fixture
def board(request: pytest.FixtureRequest) -> Iterator[Any]:
    """A board that is switched off, with blank flash. Begin with `board.start("main.py")`."""
    from tinytally_host.sim.board import Board
    from tinytally_host.sim.hardware import Hardware

    port, binary = request.config.getoption("--board"), request.config.getoption("--micropython")
    with Hardware(port) if port else Board(micropython=binary) as made:
        yield made
