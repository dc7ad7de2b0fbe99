"""Programs for the model in circuit.py."""

import circuit
import selftest

circuit.begin()


def kinds():
    return selftest.checksums()


def monitored(hours_of_each_boot, offline, has_clock):
    """Count an event each minute, and lose power after each boot's hours."""
    from tinytally.monitor import Monitor

    sent = []
    clock = circuit.clock
    now = 1800000000

    def send(dump):
        if offline[0] <= (now - 1800000000) / 3600 < offline[1]:
            raise OSError("no network")
        sent.append("%d %s" % (now, dump.decode()))

    for hours in hours_of_each_boot:
        clock.seconds = 0
        clock.offset = now if has_clock else 1577836800
        monitor = Monitor(send=send, tags={"fw": "1"}, listen=False)
        events = monitor.counter("events")
        loop = monitor.timer("loop")
        monitor.start()
        for minute in range(int(60 * hours)):
            with loop.timed():
                clock.seconds += 60
            now += 60
            monitor.poll()
            events.increment()
            if minute == 3:
                try:
                    raise ValueError("a bad reading")
                except ValueError as error:
                    monitor.error(error)
        assert monitor.save()
        circuit.cpu.reset_reason = "ResetReason.WATCHDOG"
    return "".join(sent), circuit.nvm.erases, circuit.nvm.data.hex()


def stored():
    """What a restore finds: at first, after a save, after a full store grew, and after damage."""
    from tinytally import Tally
    from tinytally.counters import Counter
    from tinytally.nvm import NVMStore

    def boot(device="a"):
        tally = Tally(1000, device)
        store = NVMStore()
        events = tally.track("events", Counter(948))
        found.append([tally.restore(store).status, events.value(), len(list(tally.kept(store)))])
        return tally, events, store

    found = []
    tally, events, store = boot()
    for _ in range(5):
        events.increment()
        tally.reset(None, store)
    events.increment(0, 7)
    tally.save(store)
    tally, events, store = boot("a much longer name")
    events.increment()
    tally.save(store)
    boot()
    circuit.nvm.data[100] ^= 1
    boot()
    return found


def largest():
    """Grow a monitor until `start` refuses it. Each that starts must be able to close a period."""
    from tinytally.monitor import Monitor

    circuit.clock.offset = 1800000000
    for nbytes in range(1000, 3000, 20):
        monitor = Monitor(send=len, budget=4000, period_s=600, listen=False)
        monitor.distinct("keys", nbytes)
        try:
            monitor.start()
        except ValueError as error:
            return nbytes, str(error)
        number = monitor.tally._number
        circuit.clock.seconds += 600
        monitor.poll()
        assert monitor.tally._number == number + 1
    return None


def main(name, *arguments):
    return globals()[name](*arguments)
