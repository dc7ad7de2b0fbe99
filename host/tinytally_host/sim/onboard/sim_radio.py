"""Stands in for `bluetooth` and `network`, as far as scanning goes, and for `esp32.Partition`."""

from binascii import unhexlify

import sim_core as _core

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

STA_IF, AP_IF = 0, 1


class BLE:
    _handler: "Any" = None
    _until = -1

    def active(self, on: bool = True) -> bool:
        return on

    def irq(self, handler: "Any") -> None:
        BLE._handler = (handler,)

    def gap_scan(self, duration_ms: "int | None", *_: "Any") -> None:
        BLE._until = -1 if duration_ms is None else _core.now + (duration_ms or 1 << 40) * 1000
        if duration_ms:
            _core.alarm(BLE._until, lambda: BLE._handler and BLE._handler[0](6, ()))


def _advertise(address: str, rssi: int) -> None:
    if BLE._handler and _core.now <= BLE._until:
        BLE._handler[0](5, (0, memoryview(unhexlify(address)), 0, rssi, memoryview(b"")))


class WLAN:
    IF_STA, IF_AP = 0, 1

    def __init__(self, interface: int = 0) -> None:
        pass

    def active(self, on: bool = True) -> bool:
        return on

    def scan(self) -> "list[Any]":
        _core.wait(2000000)
        found = _core.config["inputs"].get("wifi", ())
        return [(ssid.encode(), unhexlify(bssid), 1, rssi, 3, False) for ssid, bssid, rssi in found]


class Partition:
    TYPE_APP, TYPE_DATA = 0, 1

    @staticmethod
    def find(*_: "Any", **__: "Any") -> "list[_core.Flash]":
        return [_core.Flash("raw")]


_core.handlers["advertise"] = _advertise
