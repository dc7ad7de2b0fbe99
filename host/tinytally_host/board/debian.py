"""Programs from Debian 13, unpacked into a folder. Nothing is installed on the machine."""

from __future__ import annotations

import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from filelock import FileLock

from tinytally_host.errors import TallyError

RELEASE = "trixie"
_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_ARM_PACKAGES = (
    *("micropython", "libc6", "libffi8", "libgcc-s1"),
    *("libmbedtls21", "libmbedcrypto16", "libmbedx509-7"),
)


class NoAptError(TallyError):
    """This machine cannot get Debian's packages."""


@cache
def _mirror() -> str | None:
    """Return where this machine gets Debian's packages."""
    if not shutil.which("apt-get") or not _KEYRING.exists():
        return None
    own = platform.freedesktop_os_release().get("VERSION_CODENAME")
    fields = "--format", "$(REPO_URI) $(RELEASE) $(COMPONENT)"
    command = "apt-get", "indextargets", "--no-release-info", *fields
    for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines():
        uri, *rest = line.split()
        if rest == [own, "main"]:
            return uri
    return None


def _download(packages: Iterable[str], scratch: Path) -> None:
    host = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    for folder in "lists/partial", "cache/archives/partial", "none":
        (scratch / folder).mkdir(parents=True)
    (scratch / "status").touch()
    source = f"deb [arch={host},armhf signed-by={_KEYRING}] {_mirror()} {RELEASE} main\n"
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
    for step in ["update"], ["download", *packages]:
        done = subprocess.run([*apt, *step], cwd=scratch, capture_output=True, text=True)
        if done.returncode:
            raise TallyError(f"apt-get {step[0]} failed: {done.stderr.strip()}")


def unpacked(root: Path, *packages: str) -> Path:
    """`root`, with the files of this machine's packages, and those for ARM in `armhf`."""
    with FileLock(f"{root}.lock"):
        if not root.exists():
            if not _mirror():
                raise NoAptError(f"{root.name} needs Debian's apt, which this machine lacks")
            with tempfile.TemporaryDirectory(dir=root.parent) as name:
                _download(packages, scratch := Path(name))
                (scratch / "all").mkdir()
                for package in scratch.glob("*.deb"):
                    into = scratch / "all" / ("armhf" * package.name.endswith("_armhf.deb"))
                    subprocess.run(["dpkg-deb", "-x", package, into], check=True)
                for other in scratch.glob("all/usr/bin/qemu-*"):  # 400 MB of other processors
                    if other.name != "qemu-arm":
                        other.unlink()
                (scratch / "all").rename(root)
    return root


def arm_micropython(folder: Path) -> Path:
    """A script that runs MicroPython for 32-bit ARM, under an emulator."""
    packages = "qemu-user", *(f"{name}:armhf" for name in _ARM_PACKAGES)
    root = unpacked(folder / f"micropython-for-arm-{RELEASE}", *packages)
    script = root / "micropython"
    arm = root / "armhf"
    with FileLock(f"{root}.lock"):
        if not script.exists():
            (arm / "lib").symlink_to("usr/lib")
            words = root / "usr/bin/qemu-arm", "-L", arm, arm / "usr/bin/micropython"
            script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
            script.chmod(0o755)
    return script
