"""Stands in for `bluetooth`, as far as scanning goes, and for `esp32.Partition`."""

from binascii import unhexlify

import sim_core as _core

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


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


class Partition:
    TYPE_APP, TYPE_DATA = 0, 1

    @staticmethod
    def find(type: int = 0, subtype: int = 255, label: "Any" = None, **_: "Any") -> "list[Any]":
        """A model has the stock partitions, and the spare flash under any label of your own."""
        stock = {None: "nvs", "nvs": "nvs", "vfs": "files"} if _core.model else {}
        return [_core.Flash(stock.get(label, "raw"))]


_core.handlers["advertise"] = _advertise
