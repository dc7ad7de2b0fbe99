"""MicroPython for 32-bit ARM, under an emulator: `python tools/arm.py` prints its command.

Both are Debian 13's packages. They are unpacked into the cache, and nothing is installed.
"""

from __future__ import annotations

import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from filelock import FileLock

from tinytally_host.board import toolchain

RELEASE = "trixie"
KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
ARM_PACKAGES = (
    *("micropython", "libc6", "libffi8", "libgcc-s1"),
    *("libmbedtls21", "libmbedcrypto16", "libmbedx509-7"),
)
ABSENT = "the ARM runtime needs Debian's apt, which this machine lacks"


@cache
def mirror() -> str | None:
    """Where this machine gets Debian's packages."""
    if not shutil.which("apt-get") or not KEYRING.exists():
        return None
    own = platform.freedesktop_os_release().get("VERSION_CODENAME")
    fields = "--format", "$(REPO_URI) $(RELEASE) $(COMPONENT)"
    command = "apt-get", "indextargets", "--no-release-info", *fields
    for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines():
        uri, *rest = line.split()
        if rest == [own, "main"]:
            return uri
    return None


def _unpack(root: Path, scratch: Path) -> None:
    host = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    for folder in "lists/partial", "cache/archives/partial", "none":
        (scratch / folder).mkdir(parents=True)
    (scratch / "status").touch()
    source = f"deb [arch={host},armhf signed-by={KEYRING}] {mirror()} {RELEASE} main\n"
    (scratch / "sources.list").write_text(source)
    options = {
        "Dir::Etc::SourceList": scratch / "sources.list",
        "Dir::Etc::SourceParts": scratch / "none",
        "Dir::State::Lists": scratch / "lists",
        "Dir::State::Status": scratch / "status",
        "Dir::Cache": scratch / "cache",
        "APT::Architectures::": "armhf",
        "Acquire::Languages": "none",
        "Acquire::Retries": 3,
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
    packages = "qemu-user", *(f"{name}:armhf" for name in ARM_PACKAGES)
    for step in ["update"], ["download", *packages]:
        done = subprocess.run([*apt, *step], cwd=scratch, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"apt-get {step[0]} failed for the ARM runtime:\n{done.stderr}")
    for package in scratch.glob("*.deb"):
        into = root if package.name.endswith("_armhf.deb") else scratch / "qemu"
        subprocess.run(["dpkg-deb", "-x", package, into], check=True)
    (root / "lib").symlink_to("usr/lib")
    shutil.move(scratch / "qemu/usr/bin/qemu-arm", root / "qemu-arm")


def micropython() -> Path | None:
    """A script that runs it; None on a machine without Debian's apt."""
    root = toolchain.cache_folder() / f"micropython-armhf-{RELEASE}"
    script = root / "micropython"
    with FileLock(f"{root}.lock"):
        if not script.exists() and mirror():
            shutil.rmtree(root, ignore_errors=True)
            root.mkdir()
            with tempfile.TemporaryDirectory(dir=root.parent) as scratch:
                _unpack(root, Path(scratch))
            words = root / "qemu-arm", "-L", root, root / "usr/bin/micropython"
            script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
            script.chmod(0o755)
    return script if script.exists() else None


if __name__ == "__main__":
    print(micropython() or sys.exit(ABSENT))
