"""Watch a program's own health: its errors by cause, and how long each pass of its loop takes.

It is saved to flash, so the counts outlast the resets that they are meant to explain. Put your
own job in `work`. Read it with `tinytally decode`.
"""

import asyncio
import time

import machine

from tinytally import Tally
from tinytally.counters import Morris
from tinytally.files import FileStore
from tinytally.histogram import Histogram
from tinytally.link import Link

SENSOR_PIN = 26
BOOT, SENSOR, MEMORY, OTHER = range(4)

tally = Tally(132)
errors = tally.track("errors", Morris(4, names=("boot", "sensor", "memory", "other")))
latency = tally.track("loop_us", Histogram(128))
store = FileStore("health")
print("restore:", tally.restore(store))
errors.increment(BOOT)
sensor = machine.ADC(machine.Pin(SENSOR_PIN))


def work() -> None:
    if sensor.read_u16() > 65000:
        raise OSError("the sensor is stuck at its rail")


async def main() -> None:
    server = asyncio.create_task(Link(tally).serve())
    while not server.done():
        start = time.ticks_us()
        try:
            work()
        except OSError:
            errors.increment(SENSOR)
        except MemoryError:
            errors.increment(MEMORY)
        except Exception:
            errors.increment(OTHER)
        latency.add(time.ticks_diff(time.ticks_us(), start))
        tally.save(store, every_s=600)
        await asyncio.sleep(1)


asyncio.run(main())
