import os
import shutil

import pytest

import c_builds
from c_driver import Driver
from helpers import ROOT

TOOLS = "g++", "cmake", "arm-none-eabi-gcc", "qemu-system-arm", "arduino-builder", "cppcheck"


@pytest.fixture(scope="session", autouse=True)
def compilers():
    if missing := [name for name in TOOLS if not shutil.which(name)]:
        why = f"{', '.join(missing)} not found: tools/run.py lists the packages"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


@pytest.fixture(scope="session")
def driver_program(tmp_path_factory):
    out = tmp_path_factory.mktemp("c") / "driver"
    return c_builds.build(c_builds.SANITIZED, out, ROOT / "tests" / "c" / "driver.c")


@pytest.fixture(scope="session")
def c(driver_program):
    """The C library under the sanitizers. Each test begins by booting it."""
    driver = Driver(driver_program)
    yield driver
    driver.close()
