"""A battery sensor on an ESP32: wake, read, sleep; and report the readings' distribution by radio.

The radio is an AT-command LoRaWAN modem (a Wio-E5) that has joined its network. Each report is
one 51-byte packet, and begins a new period. At power-up the console prints a dump: save it, and
read the uplinks with `tinytally decode --layout THAT_FILE uplinks.json`.
"""

from binascii import hexlify

import machine

from tinytally import Tally
from tinytally.files import FileStore
from tinytally.histogram import Histogram
from tinytally.rtc import RTCStore

SENSOR_PIN = 34
SLEEP_MS = 15 * 60 * 1000
READINGS = 24  # in each report

tally = Tally(44, period=0)
level = tally.track("level", Histogram(44))
store = RTCStore(backup=FileStore("sensor"), backup_every=8)
tally.restore(store)
if machine.reset_cause() != machine.DEEPSLEEP_RESET:
    tally.dump()


def send(packet: bytes) -> bool:
    modem = machine.UART(1, 9600, tx=17, rx=16, timeout=15000)
    modem.write(b'AT+MSGHEX="' + hexlify(packet) + b'"\r\n')
    while line := modem.readline():
        if b"Done" in line:
            return True
    return False


level.add(machine.ADC(machine.Pin(SENSOR_PIN)).read_u16())
# If the modem does not answer, the period goes on, and the next wake tries again.
if level.count >= READINGS and all(send(packet) for packet in tally.packets(51)):
    tally.reset(int(tally.period or 0) + 1, store, keep=0)
tally.save(store)
machine.deepsleep(SLEEP_MS)
