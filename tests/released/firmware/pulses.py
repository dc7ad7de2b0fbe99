"""Count pulses on two pins in a hard interrupt, and the time between them: a meter, a rain gauge.

It prints a dump every minute, and whenever `tinytally decode` asks.
"""

import time

from machine import Pin

from tinytally import Tally
from tinytally.counters import Morris
from tinytally.files import FileStore
from tinytally.histogram import Histogram
from tinytally.link import Link

tally = Tally(132)
pulses = tally.track("pulses", Morris(4, bits=16, max_count=10**9, names=("water", "gas")))
gaps = tally.track("water_gap_ms", Histogram(128))
store = FileStore("pulses")
print("restore:", tally.restore(store))
last = None


def water(pin: Pin) -> None:
    global last
    now = time.ticks_ms()
    pulses.increment(0)
    if last is not None:
        gaps.add(time.ticks_diff(now, last))
    last = now


def gas(pin: Pin) -> None:
    pulses.increment(1)


for number, handler in (4, water), (5, gas):
    pin = Pin(number, Pin.IN, Pin.PULL_UP)
    try:
        pin.irq(handler, Pin.IRQ_FALLING, hard=True)
    except TypeError:  # this port has only soft interrupts
        pin.irq(handler, Pin.IRQ_FALLING)

link = Link(tally)
while True:
    for _ in range(60):
        link.poll()
        time.sleep(1)
    tally.save(store, every_s=600)
    tally.dump()
