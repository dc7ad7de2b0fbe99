"""Makes MicroPython lack what CircuitPython 9.1.4 lacks on a Pico, and have what that has instead.

Its floats, its small stack and its strict `struct` are not modelled.
"""

import builtins
import sys

HAS = {
    "array": "array",
    "binascii": "a2b_base64 b2a_base64 crc32 hexlify unhexlify",
    "gc": "collect mem_alloc mem_free",
    "io": "BytesIO IOBase StringIO",
    "math": "ceil exp floor frexp isfinite isinf isnan ldexp log pow sqrt",
    "micropython": "const",
    "os": "listdir stat statvfs urandom",
    "select": "POLLIN poll",
    "struct": "calcsize pack pack_into unpack unpack_from",
    "sys": "byteorder maxsize modules path stderr stdin stdout",
    "time": "",
}
real_import = builtins.__import__


class Module:
    def __init__(self, **names):
        for name in names:
            setattr(self, name, names[name])


class NVM:
    """Each assignment erases it all, and then writes it again."""

    def __init__(self):
        self.data = bytearray(b"\xff" * 4096)
        self.erases = 0

    def __len__(self):
        return len(self.data)

    def __getitem__(self, where):
        return self.data[where]

    def __setitem__(self, where, value):
        assert len(self.data[where]) == len(value)
        self.data[where] = value
        self.erases += 1


clock = Module(seconds=0, offset=1577836800)
nvm = NVM()
cpu = Module(
    uid=bytearray(b"\xe6\x60\x58\x38\x83\x4a\x2b\x21"), reset_reason="ResetReason.POWER_ON"
)


def read_only(*_):
    raise OSError(30)


def open_to_read(path, mode="r"):
    raise OSError(2 if mode in ("r", "rb") else 30)


def modules():
    found = {}
    for name in HAS:
        real = real_import(name)
        found[name] = Module(**{key: getattr(real, key) for key in HAS[name].split()})
    found["sys"].implementation = Module(name="circuitpython", version=(9, 1, 4))
    found["sys"].platform = "RP2040"
    found["os"].mkdir = found["os"].remove = found["os"].rename = read_only
    found["time"].time = lambda: clock.seconds + clock.offset
    found["time"].monotonic_ns = lambda: clock.seconds * 10**9
    found["time"].localtime = real_import("time").gmtime
    found["microcontroller"] = Module(cpu=cpu, nvm=nvm)
    found["supervisor"] = Module(runtime=Module(run_reason="supervisor.RunReason.STARTUP"))
    show = sys.print_exception
    found["traceback"] = Module(print_exception=lambda error, file, chain: show(error, file))
    return found


def begin():
    """From now on, the package can import only what such a board has."""
    known = modules()

    def limited(name, *rest):
        if name.startswith("tinytally") and "_viper" not in name:
            return real_import(name, *rest)
        if name not in known:
            raise ImportError("no module named " + name)
        return known[name]

    builtins.__import__ = limited
    builtins.open = open_to_read
