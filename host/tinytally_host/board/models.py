"""The boards that can be built for, as MicroPython's stock firmware leaves them."""

from __future__ import annotations

from dataclasses import dataclass

from tinytally_host.errors import UsageError

KIB = 1024


@dataclass(frozen=True)
class Model:
    name: str
    arch: str | None  # as `toolchain.target` gives it
    heap: int  # bytes free after a boot, roughly
    flash: int  # bytes of file system, on the smallest usual module
    crc32: bool = True  # whether its `binascii` has that


MODELS = {
    model.name: model
    for model in (
        Model("pico", "armv6m", 220 * KIB, 1408 * KIB),
        Model("pico-w", "armv6m", 170 * KIB, 848 * KIB),
        Model("esp32", "xtensawin", 110 * KIB, 2048 * KIB),
        Model("esp32-c3", "rv32imc", 120 * KIB, 2048 * KIB),
        Model("esp32-s3", "xtensawin", 160 * KIB, 2048 * KIB),
        Model("esp8266", "bytecode", 33 * KIB, 1000 * KIB, crc32=False),
        Model("nrf52840", "armv7emsp", 200 * KIB, 100 * KIB, crc32=False),
    )
}


def model(name: str) -> Model:
    if name not in MODELS:
        raise UsageError(f"no model is called {name!r}: use one of {', '.join(MODELS)}")
    return MODELS[name]
