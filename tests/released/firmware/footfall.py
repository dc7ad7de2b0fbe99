"""Count the Bluetooth addresses that pass a door, day by day. For an ESP32 or a Pico W.

This counts addresses, not people: a phone changes its address every quarter of an hour or so.
Read it with `tinytally decode`. Set the clock, for instance with ntptime, to get true days.
"""

import time

import bluetooth

from tinytally import Tally
from tinytally.files import FileStore
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.link import Link

SCAN_RESULT = 5


def today() -> str:
    return "%04d-%02d-%02d" % time.gmtime()[:3]


def heard(event: int, data: "tuple[memoryview | int, ...]") -> None:
    if event == SCAN_RESULT:
        visitors.add(data[1])
        rssi.add(data[3])


tally = Tally(384, period=today(), clock=time.time)
visitors = tally.track("visitors", Legions(256))
rssi = tally.track("rssi", Histogram(128))
store = FileStore("footfall")
print("restore:", tally.restore(store))
link = Link(tally, store=store)

radio = bluetooth.BLE()
radio.active(True)
radio.irq(heard)
radio.gap_scan(0, 30000, 30000)

while True:
    if tally.period != today():
        tally.reset(today(), store, keep=7)  # the last week stays on flash, and is sent when asked
    tally.save(store, every_s=900)
    link.poll()
    time.sleep(1)
