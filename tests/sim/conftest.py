import textwrap

import pytest

PRELUDE = """\
import machine, time
from tinytally import Tally
from tinytally.counters import Morris
from tinytally.histogram import Histogram
from tinytally.link import Link
tally = Tally(200, "rig")
events = tally.track("events", Morris(2, 16, 60000))
"""


@pytest.fixture
def program(tmp_path):
    """program(source): a firmware file, in which `tally` and the exact counter `events` exist."""

    def write(source):
        path = tmp_path / "main.py"
        path.write_text(PRELUDE + textwrap.dedent(source))
        return path

    return write
