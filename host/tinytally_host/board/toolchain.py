"""Programs that the host needs for a board: MicroPython itself, and the compiler of .mpy files."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

import tinytally
from tinytally_host.errors import TallyError, UsageError

MICROPYTHON = "micropython 1.29.*"
DEVICE = Path(tinytally.__file__).parent
ONBOARD = Path(__file__).parent / "onboard"

# In the order of the numbers in `sys.implementation._mpy`.
ARCHES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc"),
)


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("TINYTALLY_CACHE") or user_cache_path("tinytally"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def conda_program(spec: str, program: str) -> Path:
    """A program from conda-forge, installed into the cache on first use."""
    import asyncio

    import rattler
    from filelock import FileLock

    prefix = cache_folder() / spec.replace(" ", "-").rstrip(".*")
    done = prefix / "installed"

    async def install() -> None:
        records = await rattler.solve(
            ["conda-forge"], [spec], virtual_packages=rattler.VirtualPackage.detect()
        )
        await rattler.install(records, prefix, show_progress=False)

    with FileLock(f"{prefix}.lock"):
        if not done.exists():
            try:
                asyncio.run(install())
            except Exception as error:  # rattler's errors share no base class
                cause = str(error).splitlines()[0]
                raise TallyError(
                    f"could not install {spec} from conda-forge ({cause}); check the network, or "
                    f"name a binary in TINYTALLY_{program.upper()}"
                ) from None
            done.touch()
    return prefix / "bin" / program


def micropython(path: str | os.PathLike[str] | None = None) -> Path:
    """The one at `path`; or "arm", for 32 bits under an emulator; or by default conda-forge's."""
    if os.name != "posix":
        raise UsageError("the simulator needs Linux or macOS; on Windows, use WSL")
    path = path or os.environ.get("TINYTALLY_MICROPYTHON")
    if not path:
        return conda_program(MICROPYTHON, "micropython")
    if path == "arm":
        from tinytally_host.board import debian

        return debian.arm_micropython(cache_folder())
    if not (found := shutil.which(path)):
        raise TallyError(f"{path}: there is no such program")
    return Path(found).resolve()


def _fetched_compiler() -> Path:
    """Return mpy-cross from the cache. The first call installs it there."""
    from filelock import FileLock

    folder = cache_folder() / "mpy-cross-1.29"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            pip = sys.executable, "-m", "pip", "install", "--only-binary=:all:", "--no-deps"
            command = *pip, "--target", str(folder), "mpy-cross==1.29.*"
            if subprocess.run(command, capture_output=True).returncode:
                shutil.rmtree(folder, ignore_errors=True)
                raise TallyError(
                    "this needs mpy-cross, which pip could not fetch: install tinytally with its "
                    "[board] extra. Alpine and Windows on ARM have no build of it."
                )
    return folder / "mpy_cross" / ("mpy-cross.exe" if os.name == "nt" else "mpy-cross")


@cache
def _compiler() -> Path:
    try:
        import mpy_cross as package
    except ImportError:
        return _fetched_compiler()
    return Path(package.mpy_cross)


def mpy_cross(*arguments: str | Path) -> str:
    """Run MicroPython's compiler, and return what it prints."""
    done = subprocess.run([_compiler(), *arguments], capture_output=True, text=True)
    if done.returncode:
        raise TallyError(f"mpy-cross failed: {done.stderr.strip().splitlines()[-1]}")
    return done.stdout


@cache
def _emitted() -> int:
    major, minor = mpy_cross("--version").rsplit("mpy v", 1)[1].split(".")
    return int(major) | int(minor) << 8


def target(mpy: int) -> str | None:
    """What to build for a board's `sys.implementation._mpy`: a processor, "bytecode" or None."""
    number = mpy >> 10 & 15
    if not number and mpy & 0xFF == _emitted() & 0xFF:
        return "bytecode"
    return ARCHES[number] if mpy & 0x3FF == _emitted() and number < len(ARCHES) else None


def build(folder: Path, arch: str | None) -> Path:
    """A cached folder that holds `folder` as a board should have it; as source, if no `arch`."""
    sources = sorted(folder.rglob("*.py"))
    digest = hashlib.sha256(version("mpy-cross").encode())
    for path in sources:
        digest.update(path.relative_to(folder).as_posix().encode() + b"\0" + path.read_bytes())
    result = cache_folder() / "mpy" / f"{folder.name}-{arch}-{digest.hexdigest()[:16]}"
    if result.exists():
        return result
    result.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=result.parent) as scratch:
        for path in sources:
            name = path.relative_to(folder.parent)
            out = Path(scratch, "all", name)
            if arch == "bytecode" and "_viper" in name.parts:
                continue
            out.parent.mkdir(parents=True, exist_ok=True)
            if arch is None:
                shutil.copy(path, out)
            else:
                march = [] if arch == "bytecode" else [f"-march={arch}"]
                mpy_cross(*march, "-s", path.name, "-o", out.with_suffix(".mpy"), path)
        try:
            Path(scratch, "all").rename(result)
        except OSError:
            if not result.exists():  # otherwise another process built it meanwhile
                raise
    return result


@cache
def target_of(binary: Path) -> str | None:
    code = "import sys; print(getattr(sys.implementation, '_mpy', 0))"
    said = subprocess.run([binary, "-c", code], capture_output=True, text=True).stdout.strip()
    if not said.isdigit():
        raise TallyError(f"{binary} is not MicroPython")
    return target(int(said))


def firmware(name: str | os.PathLike[str]) -> Path:
    """A user's file, or the example of that name."""
    packed = Path(__file__).parents[1] / "firmware"
    examples = packed if packed.is_dir() else Path(__file__).parents[3] / "firmware"
    for path in Path(name), examples / f"{name}.py":
        if path.is_file():
            return path.resolve()
    names = ", ".join(sorted(path.stem for path in examples.glob("*.py")))
    raise TallyError(f"{name}: no such file; the examples are {names}")
