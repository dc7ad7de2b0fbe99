"""Stands in for `sys`, under a model."""

import sys as _real
from sys import *  # noqa: F403

import sim_core as _core

path, platform = _real.path, _core.model["platform"]


class implementation:  # type: ignore[no-redef]  # noqa: N801
    name, version = _real.implementation.name, _real.implementation.version
    _mpy, _machine = _real.implementation._mpy, _core.model["machine"]
