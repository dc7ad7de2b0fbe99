"""Set everything up in .venv, then run the demo or the tests. Needs only Python 3.11 or later.

python tools/run.py demo [FILE --column NAME]
python tools/run.py demo fleet
python tools/run.py test [--long] [pytest's arguments]
python tools/run.py test-others    (the last part of `test --long`)
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
STUBS = VENV / "stubs"
NEWEST_PYTHON = "3.15"
WORKERS = str((os.cpu_count() or 1) + 1)  # one more, since many tests wait for a server or a clock
# Named, or pytest would look for its settings beside the path after --micropython.
PYTEST = "pytest", "-c", "pyproject.toml", "-q", "-n", WORKERS, "--dist", "worksteal"
# Debian's packages for the tests of the C library, by a program or a folder that shows them.
C_PACKAGES = {
    "g++": "g++",
    "cmake": "cmake make",
    "cppcheck": "cppcheck",
    "arm-none-eabi-gcc": "gcc-arm-none-eabi libnewlib-arm-none-eabi",
    "qemu-system-arm": "qemu-system-arm",
    "arduino-builder": "arduino-builder arduino-core-avr gcc-avr avr-libc",
    "/usr/include/simavr": "libsimavr-dev libelf-dev",
}


def call(*command: "str | Path") -> None:
    """Run a command, and exit if it fails."""
    if status := subprocess.call(command, cwd=ROOT):
        raise SystemExit(status)


def install(extra: str) -> None:
    """Install the project with this extra, unless pyproject.toml is as it was last time."""
    stamp = VENV / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {VENV.name}; this takes a minute, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    pip: list[str | Path] = [PYTHON, "-m", "pip", "--disable-pip-version-check"]
    pip += ["install", "-q", "--no-compile"]  # most of what is installed is never imported
    call(*pip, "--editable", f".[{extra}]")
    if extra == "dev":
        call(*pip, "--upgrade", "--target", STUBS, "micropython-rp2-stubs==1.29.*")
    stamp.write_text(wanted)


def has_browser() -> bool:
    return any(map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))


def system_packages() -> None:
    """Install a browser and the tools for C, where they are missing and apt may be used."""
    packages = [] if has_browser() else ["chromium"]
    for sign, names in C_PACKAGES.items():
        if not shutil.which(sign) and not Path(sign).exists():
            packages += names.split()
    if not packages:
        return
    if os.geteuid() != 0 or not shutil.which("apt-get"):
        print(f"Some tests need these packages of Debian: {' '.join(packages)}", file=sys.stderr)
        return
    install = "apt-get install -y -qq --no-install-recommends -o Dpkg::Options::=--force-unsafe-io"
    script = f"apt-get update -qq && {install} {' '.join(packages)}"
    subprocess.call(script, shell=True, stdout=subprocess.DEVNULL)


def arm_runtime() -> None:
    """Fetch the ARM runtime. Where that cannot be done, the tests say what they left out."""
    code = "from tinytally_host.board import toolchain; toolchain.micropython('arm')"
    if subprocess.call([PYTHON, "-c", f"import sys; sys.tracebacklimit = 0; {code}"]):
        if os.environ.get("CI"):
            raise SystemExit("CI must run the tests on ARM")
        print("The tests on 32-bit ARM are left out.", file=sys.stderr)


def check() -> None:
    """Run the linters and the type checks."""
    call(PYTHON, "-m", "ruff", "check")
    call(PYTHON, "-m", "ruff", "format", "--check")
    call(PYTHON, "tools/make_kernels.py", "--check")
    call(PYTHON, "tools/make_c.py", "--check")
    call(PYTHON, "-m", "mypy")
    call(PYTHON, "-m", "mypy", "--config-file", "tools/mypy-board.ini")


def lower_bounds() -> list[str]:
    """Return each library that the host needs, at the oldest version that it allows."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    needs = project["dependencies"] + extras["dask"] + extras["notify"]
    return [need.replace(">=", "==") for need in needs]


def test_the_host(python: "str | Path", *pins: str) -> None:
    """Run the host's tests in a new environment of this Python, with these versions."""
    with tempfile.TemporaryDirectory() as folder:
        call(python, "-m", "venv", folder)
        own = Path(folder, "bin", "python")
        call(own, "-m", "pip", "install", "-q", "--prefer-binary", "--editable", ".[test]", *pins)
        call(own, "-m", *PYTEST, "tests/host")


def test_others() -> None:
    """Run the host's tests on the newest Python, and on the oldest libraries."""
    for version, pins in (NEWEST_PYTHON, []), ("3.11", lower_bounds()):
        program = f"toolchain.conda_program('python {version}.*', 'python')"
        code = f"from tinytally_host.board import toolchain; print({program})"
        test_the_host(subprocess.check_output([PYTHON, "-c", code], text=True).strip(), *pins)


def main() -> None:
    job = "".join(sys.argv[1:2])
    rest = sys.argv[2:]
    can_run = sys.version_info >= (3, 11) and os.name == "posix"
    if job not in ("demo", "test", "test-others") or not can_run:
        raise SystemExit(f"{__doc__}\nOn Windows, use WSL; or `pip install .` for the commands.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # pip leaves the compiling to the first import
    if job == "demo":
        install("demo")
        script = "demo_fleet.py" if rest == ["fleet"] else "demo.py"
        os.execv(PYTHON, (PYTHON, ROOT / "tools" / script, *rest))
    with ThreadPoolExecutor() as beside:
        packages = beside.submit(system_packages)
        install("dev")
        arm_runtime()
        packages.result()
        if not has_browser():
            call(PYTHON, "-m", "playwright", "install", "chromium")
        checks = None if rest or job != "test" else beside.submit(check)
        if job == "test":
            call(PYTHON, "-m", *PYTEST, *rest)
        if checks:
            checks.result()
    if job == "test-others" or rest == ["--long"]:
        test_others()


if __name__ == "__main__":
    main()
