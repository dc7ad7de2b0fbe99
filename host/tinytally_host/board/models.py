"""The boards that can be built for and simulated, as MicroPython's stock firmware leaves them.

The facts are read from each port's source. Free heap and flash are round figures.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from tinytally_host.errors import UsageError

KIB = 1024
Y2000 = 946_684_800
Y2021 = 1_609_459_200


@dataclass(frozen=True)
class Port:
    """What the boards of one MicroPython port share."""

    platform: str  # as `sys.platform` has it
    lacks: tuple[str, ...] = ()  # of the names that the simulator's stand-ins have
    hard_irq: str = ""  # what `Pin.irq(hard=True)` raises
    epoch: int = 0  # where `time.time` counts from, in seconds since 1970
    first_clock: int = Y2000  # what the clock says after a power cut
    keeps_clock: bool = True  # through a reset or a deep sleep
    rtc_bytes: int = 0
    input_bytes: int = 256  # that the console holds for the program
    causes: tuple[int, ...] = (1, 2, 3, 4, 5)  # of power, reset, watchdog, deep sleep, soft reset
    longest_watchdog_ms: int = 0  # 0 for no limit
    longest_sleep_ms: int = 0
    # Of Wi-Fi: idle, connecting, got an address, no such network, wrong password, failed.
    statuses: tuple[int, ...] = (0, 1, 3, -2, -3, -1)


_ESP_ADC = ("ADC.read_uv", "ADC.atten", *(f"ADC.ATTN_{db}DB" for db in ("0", "2_5", "6", "11")))
_RP2 = Port(
    "rp2",
    ("esp32", "HARD_RESET", "DEEPSLEEP_RESET", "SOFT_RESET", "RTC.memory", "ADC.read", *_ESP_ADC),
    first_clock=Y2021,
    keeps_clock=False,
    input_bytes=512,
    causes=(1, 3, 3, 3, 3),
    longest_watchdog_ms=8388,
    longest_sleep_ms=2**32 // 1000 - 1,
)
_ESP32 = Port(
    "esp32",
    hard_irq="TypeError",
    epoch=Y2000,
    rtc_bytes=2048,
    input_bytes=260,
    statuses=(1000, 1001, 1010, 201, 202, 203),
)
_ESP8266 = Port(
    "esp8266",
    ("esp32", *_ESP_ADC),
    hard_irq="ValueError",
    epoch=Y2000,
    rtc_bytes=492,
    causes=(0, 6, 1, 5, 4),
    statuses=(0, 1, 5, 3, 2, 4),
)
_CALENDAR = ("time", "time_ns", "gmtime", "localtime", "mktime")
_NRF = Port(
    "nrf",
    ("esp32", "RTC", "WDT", "DEEPSLEEP_RESET", "ADC.read", *_ESP_ADC, *_CALENDAR),
    keeps_clock=False,
)


@dataclass(frozen=True)
class Model:
    """One board: its processor, its memory and its pins."""

    name: str
    arch: str | None  # as `toolchain.target` gives it
    heap: int  # bytes free after a boot
    flash: int  # bytes of file system, on the smallest usual module
    crc32: bool = True  # whether its `binascii` has that
    port: Port = Port("")
    machine: str = ""  # as `os.uname()` has it
    pins: tuple[int, ...] = ()
    adc: tuple[int, ...] = ()  # the pins that an ADC takes
    channels: tuple[int, ...] = ()  # and the bare numbers, besides those
    wifi: bool = True
    bluetooth: bool = True
    usb: bool = True  # whether the console is USB of its own, which waits while its buffer is full
    timers: int | None = None  # how many numbers from 0 on a `Timer` takes; None for any
    inputs_only: tuple[int, ...] = ()  # the pins that cannot be outputs
    wifi_adc: tuple[int, ...] = ()  # the pins whose ADC cannot be read while Wi-Fi is on


def _span(*ends: int) -> tuple[int, ...]:
    """Return the numbers from the first to the second, the third to the fourth, and so on."""
    return tuple(n for i in range(0, len(ends), 2) for n in range(ends[i], ends[i + 1] + 1))


def _pico(name: str, machine: str, heap: int, flash: int, radio: bool) -> Model:
    pins = _span(0, 29), _span(26, 29), _span(0, 4)
    sizes = heap * KIB, flash * KIB
    return Model(name, "armv6m", *sizes, True, _RP2, machine, *pins, radio, radio, timers=0)


def _esp32(name: str, arch: str, heap: int, pins: tuple[int, ...], adc: tuple[int, ...]) -> Model:
    machine = f"Generic module with {name.upper().replace('-', '')}"
    sizes = heap * KIB, 2048 * KIB
    timers = 2 if name == "esp32-c3" else 4
    return Model(name, arch, *sizes, True, _ESP32, machine, pins, adc, timers=timers)


_ADC2 = _span(0, 0, 2, 2, 4, 4, 12, 15, 25, 27)  # of the first ESP32

MODELS = {
    model.name: model
    for model in (
        _pico("pico", "Raspberry Pi Pico with RP2040", 220, 1408, False),
        _pico("pico-w", "Raspberry Pi Pico W with RP2040", 170, 848, True),
        replace(
            _esp32("esp32", "xtensawin", 110, _span(0, 23, 25, 27, 32, 39), _ADC2 + _span(32, 39)),
            usb=False,
            inputs_only=_span(34, 39),
            wifi_adc=_ADC2,
        ),
        _esp32("esp32-c3", "rv32imc", 120, _span(0, 13, 18, 21), _span(0, 5)),
        _esp32("esp32-s3", "xtensawin", 160, _span(0, 21, 26, 26, 33, 48), _span(1, 20)),
        Model(
            "esp8266",
            "bytecode",
            33 * KIB,
            1000 * KIB,
            crc32=False,
            port=_ESP8266,
            machine="ESP module with ESP8266",
            pins=_span(0, 5, 9, 10, 12, 16),
            channels=(0, 1),
            bluetooth=False,
            usb=False,
        ),
        Model(
            "nrf52840",
            "armv7emsp",
            200 * KIB,
            64 * KIB,
            port=_NRF,
            machine="PCA10056 with NRF52840",
            pins=_span(0, 47),
            adc=_span(2, 5, 28, 31),
            channels=_span(0, 7),
            wifi=False,
            bluetooth=False,  # it has `ubluepy` instead
        ),
    )
}


def model(name: str) -> Model:
    if name not in MODELS:
        raise UsageError(f"no model is called {name!r}: use one of {', '.join(MODELS)}")
    return MODELS[name]
