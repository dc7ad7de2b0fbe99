"""A monitor: declare metrics, update them, and call `poll`. It saves and sends them for you."""

import io
import sys
import time

from tinytally._clock import EPOCH, Clock, is_set, ms_since, ticks_ms
from tinytally._frame import write_text
from tinytally._metrics import Metrics
from tinytally._outbox import BOOT, MOST_BOOTS, WAITING, Outbox
from tinytally._port import const
from tinytally._saved import close_saved, frame_at
from tinytally._sketch import check
from tinytally._store import _is_of
from tinytally.tally import Tally

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable

    from tinytally._store import Store

# From kernels/words.py, by tools/make_kernels.py.
_VITALS = const(1)
_ERRORS = const(1)
_LISTENS = const(1)
_SLEEPS = const(1)
_WINDOWS = const(1)
_RADIO = const(1)
_DUMPS = const(1)
_CIRCUITPYTHON = const(1)

_SAVE_S = const(300)  # docs/monitor.md gives the wear that this causes
_RETRY_S = const(15)  # the first pause after a failed send. It doubles with each failure.
_RADIO_RETRY_S = const(600)  # the same for a radio, which must keep to a duty cycle
_STEP_S = const(60)  # a clock that moves by more than this has been set
_NEVER = const(0xFFFFFFFF)  # the last time that a frame can have
_MOST_CAUSES = const(8)  # that the console is told of, in one boot
_SAVES_FOR_AN_ERROR = const(2)  # in an hour, for each type and place
_SAVES_FOR_ALL_ERRORS = const(24)

NOT_STARTED = "call start() first"


def _drop_boot_code() -> None:
    """In a linked program, free the code that only starts a monitor. The linker writes this."""


class Monitor(Metrics):
    """Keeps a program's metrics through resets and outages, and sends them to the host.

        monitor = Monitor(send=MQTT("broker"), tags={"fw": "1.3"})
        starts = monitor.counter("pump_starts")
        monitor.start()
        while True:
            starts.increment()
            monitor.poll()

    - `send` is `MQTT`, `HTTP`, `Packets`, or any function that takes one dump as bytes and raises
      if it was not delivered. With None, dumps go to the console.
    - `device` names the board, by default after its chip. `tags` are facts to group boards by.
    - `report_s` is the time between reports of the open period.
    - `period_s` is the length of a period. With None, the counts go on for ever.
    - `budget` is the most bytes that all sketches may take. The monitor's own take 283.
    - `store` holds the saves. The default is `FileStore("tally")`; on CircuitPython, `NVMStore()`.
    - `vitals` adds the metrics `boots`, `uptime_s`, `heap_free`, `sends` and `wifi_rssi`.
    - `wait_s` is the longest that one `poll` waits for `MQTT` or `HTTP`.
    - `listen` answers `tinytally decode` on the console, and so consumes what is typed there.

    `monitor.tally` is the ordinary `Tally` that holds the sketches. An interrupt may update a
    metric at any moment, but the monitor's own methods belong in the main loop.
    """

    def __init__(
        self,
        send: "Any" = None,
        device: "str | None" = None,
        tags: "dict[str, str] | None" = None,
        report_s: int = 300,
        period_s: "int | None" = 3600,
        budget: int = 1024,
        store: "Store | None" = None,
        vitals: bool = True,
        wait_s: int = 5,
        listen: bool = True,
    ) -> None:
        from tinytally.files import FileStore

        self._radio: Any = _RADIO and hasattr(send, "_send_frame") and send
        if not (send is None or self._radio or callable(send)):
            raise TypeError('send is a function that takes a dump, such as MQTT("broker")')
        check("report_s", report_s, 1, 10**8)
        check("wait_s", wait_s, 1, 3600)
        if period_s is not None or self._radio:
            check("period_s", period_s, 60, 10**8)
        self.tally = Tally(budget, device, None, None, tags)
        self.tally._now = self._frame_time  # type: ignore[method-assign]
        self._sender = send
        self._report_s = report_s
        self._period_s = period_s
        self._wait_ms = 1000 * wait_s
        if _CIRCUITPYTHON and not store and sys.implementation.name == "circuitpython":
            from tinytally.nvm import NVMStore

            store = NVMStore()
        self._store: Any = store or FileStore()
        path = getattr(store, "path", "tally")
        self._outbox = Outbox(path + ".kept")
        if _CIRCUITPYTHON and hasattr(store, "_nvm"):
            from tinytally._ram_outbox import RAMOutbox

            self._outbox = RAMOutbox(self._store, send is not None)  # type: ignore[arg-type]
        self._clock = Clock()
        # These three are only wishes until `start` makes them.
        self._vitals: Any = vitals
        self._errors: Any = vitals or not self._radio  # no packet has room for errors
        self._link: Any = listen
        if _SLEEPS:
            self._note_path = path + ".sleep"
        if _WINDOWS:
            self._windows = []

        # When things are due, in seconds of uptime.
        self._next = -1  # the soonest of all; negative before `start`
        self._save_at = 0
        self._report_at = 0
        self._send_at = _RADIO_RETRY_S if self._radio else 0  # a board may restart again and again
        self._pause = 0  # after the last send, if that failed

        self._began = 0  # the uptime at which the period did
        self._end = _NEVER  # of the period, as a time
        self._stamp = 0  # the time for frames while a period closes
        self._offset = self._clock._offset  # from the uptime to the time, as last seen

        self._glance = -1  # the last 128 ms in which `poll` looked whether anything is due
        self._owed = False  # whether a report waits to be sent
        self._pending = True  # whether anything may
        self._heard = False  # whether a report of this boot has been delivered
        self._said: list[str] = []
        self._saved_errors: list[str] = []
        self._errors_hour = 0  # of uptime, in which those were saved
        self._counted: object = None  # the last error
        self._escaped: object = None  # the error that has just left an `errors` block

    # Starting

    def start(self) -> None:
        """Go on from the last save, count this boot, and try to send a first report.

        Call it once: after declaring the metrics, and before updating them.
        """
        if self._next >= 0:
            raise ValueError("start() was called already")
        woke = self._go_on()
        _drop_boot_code()
        if not woke:
            self.poll()

    def _go_on(self) -> "Any":
        """Make the monitor's own metrics, restore all, and count the boot. True after a sleep."""
        if _ERRORS and self._errors:
            from tinytally._texts import ERROR_KEY_BYTES, TextKeys

            self._errors = self._declare("errors", TextKeys(179, ERROR_KEY_BYTES, str), None)
        if _VITALS and self._vitals:
            from tinytally._vitals import Vitals

            # To ask an ESP32 about its Wi-Fi loads the driver, which takes much RAM.
            networked = self._sender and not self._radio
            self._vitals = Vitals(self, networked or sys.platform != "esp32")
        if _LISTENS and self._link:
            from tinytally.link import Link

            self._link = sys.implementation.name != "cpython" and Link(self)  # type: ignore[arg-type]
        if _CIRCUITPYTHON and hasattr(self._store, "_nvm"):
            self._store._check_room(self.tally)
        self._next = 0
        woke = self._attempt("restore", Monitor._restore)
        if _VITALS and self._vitals:
            from tinytally._vitals import reset_cause

            self._vitals._boots.increment("sleep" if woke else reset_cause())
        if _SLEEPS and woke:
            self._save_at = self._clock._uptime() + _SAVE_S
            self._attempt("keep time", Monitor._keep_time)
        return woke

    def _restore(self) -> bool:
        """Restore the save, and decide whether its period goes on. True after a deep sleep."""
        tally = self.tally
        store = self._store
        try:
            parts = store._frames()
            saved = frame_at(store, parts[0]) if parts else b""
            skipped = tally.restore(store).skipped
        finally:
            self._begin()
        if _SLEEPS:
            from tinytally._sleep import wake

            if wake(self):
                return True
        label = self._label()
        if _WINDOWS and not is_set(self._clock._time()):
            for window in self._windows:
                window.clear()  # there is no telling how long the power was off
        if _is_of(tally, bytes(saved[:16])):
            room = len(self._outbox._listed(BOOT)) < (1 if self._radio else MOST_BOOTS)
            if self._radio:
                room = not self._outbox._unsent()
            # It goes on only if the clock shows that it is not over.
            over = self._period_s and (self._radio or label is None or label != tally.period)
            if skipped or (over and room):
                tally._with((close_saved, store, False))
            elif room:
                self._outbox._keep_frame(saved, BOOT)  # type: ignore[arg-type]
            else:
                label = tally.period
        tally.period = tally._number if self._radio else label
        self._shelve(BOOT)
        return False

    # Periods

    def _frame_time(self) -> int:
        return self._stamp or self._clock._time()

    def _label(self) -> "Any":
        """Return the label of the period in which the present one began; None if not known."""
        start = self._end - (self._period_s or 0)
        if _DUMPS and self._period_s and is_set(start):
            if _CIRCUITPYTHON and not hasattr(time, "gmtime"):
                fields = time.localtime(start)  # it knows no time zones
            else:
                fields = time.gmtime(start - EPOCH)
            label = "%04d-%02d-%02dT%02d:%02d" % fields[:5]
            if self._period_s % 3600:
                return label
            return label[:13] if self._period_s % 86400 else label[:10]
        return None

    def _begin(self) -> None:
        """Note that a period begins now."""
        self._began = self._clock._uptime()
        self._clock._time()
        self._plan_end()

    def _plan_end(self) -> None:
        """A period ends at the next multiple of its length: an hour ends on the hour."""
        self._offset = self._clock._offset
        if self._period_s:
            self._end = ((self._began + self._offset) // self._period_s + 1) * self._period_s

    def _keep_time(self) -> None:
        """Follow the clock if it has been set, close the period if it is over, and move windows."""
        now = self._clock._time()
        shift = self._clock._offset - self._offset
        if abs(shift) > _STEP_S:
            self._plan_end()
            if self.tally.period is None and now < self._end:
                self.tally.period = self._label()
            self._end = max(self._end, now)
            self._save_at = 0
            if _DUMPS and not self._radio:
                self._outbox._redate(self.tally._boot, shift)
        self._offset = self._clock._offset
        if _WINDOWS:
            for window in self._windows:
                window.advance(now - EPOCH)
        if now >= self._end:
            self._attempt("close", Monitor._close)

    def _close(self) -> None:
        """Close the period, as of its end. If that cannot be done yet, the period grows longer."""
        end = self._end
        self._end = self._clock._time() + _SAVE_S
        self._pending = True
        self._shelve(WAITING)
        if _RADIO and self._radio and self._outbox._unsent():
            return
        self._stamp = end
        try:
            self.tally.reset(None, self._store)
        finally:
            self._stamp = 0
        self._begin()
        self.tally.period = self.tally._number if self._radio else self._label()
        self._shelve(WAITING)

    def _shelve(self, state: str) -> None:
        """Move the store's kept frames to the outbox. A cut may double one, but loses none."""
        for part in self._store._kept(self.tally):
            self._outbox._keep_frame(frame_at(self._store, part), state)
        if _CIRCUITPYTHON and hasattr(self._store, "_nvm"):
            return  # its outbox is only in RAM
        self.tally.forget(self._store)

    # Running

    def poll(self) -> None:
        """Save, close the period and send, each when it is due. Call it often.

        It raises nothing when the network, the flash or the memory fails. It counts the failure,
        says why on the console once, and tries again later.
        """
        glance = ticks_ms() >> 7  # type: ignore[operator]
        if glance != self._glance:
            self._check_started()
            self._glance = glance
            self._attempt("poll", Monitor._look)

    def _check_started(self) -> None:
        if self._next < 0:
            raise ValueError(NOT_STARTED)

    def _look(self) -> None:
        """Do what is due. While nothing is, this allocates nothing."""
        if _LISTENS and self._link and any(self._link._poll.ipoll(0)) and self._link.poll():
            return  # the answer took its time, so all else waits for the next poll
        if self._clock._uptime() >= self._next:
            self._work()

    def _work(self) -> None:
        ticks = ticks_ms()
        uptime = self._clock._uptime()
        self._next = uptime + _RETRY_S  # in case even the planning below fails
        self._attempt("keep time", Monitor._keep_time)
        if uptime >= self._report_at:
            self._report_at = uptime + self._report_s
            self._owed = not self._radio
            self._pending = True
            self._attempt("measure", Monitor._measure)
        if uptime >= self._save_at:
            self.save()
        # A further dump goes out only while it would have half of the time that a poll may take.
        while self._pending and uptime >= self._send_at and 2 * ms_since(ticks) <= self._wait_ms:
            if hasattr(self._sender, "_wait_ms"):
                self._sender._wait_ms = self._wait_ms - ms_since(ticks)
                self._sender._device = self.tally.device
            self._send_or_pause()
        due = min(self._save_at, self._report_at, self._end - self._clock._offset)
        if self._pending:
            due = min(due, self._send_at)
        if _WINDOWS:
            for window in self._windows:
                due = min(due, uptime + 1 + window._params[1] // 60)  # four times a slice
        self._next = max(due, uptime)

    def _measure(self) -> None:
        if _VITALS and self._vitals:
            self._vitals._measure(self._clock._uptime())

    def _send_or_pause(self) -> None:
        """Send one dump. After a failure, pause for twice as long as the last time."""
        shortest = _RADIO_RETRY_S if self._radio else _RETRY_S
        longest: Any = self._period_s if self._radio else max(self._report_s, _SAVE_S)
        pause = max(shortest, min(2 * self._pause, longest))
        outcome = self._attempt("send", Monitor._send_next)
        if outcome is None:
            self._pause = pause
            self._send_at = self._clock._uptime() + pause
        elif outcome:
            self._pause = 0
            if _RADIO and self._radio:
                self._send_at = self._clock._uptime() + shortest
        else:
            self._pending = False
            return
        if _VITALS and self._vitals:
            self._vitals._sends.increment("ok" if outcome else "failed")

    def _send_next(self) -> bool:
        """Send the dump whose turn it is. False if there is none.

        The saves of earlier boots go first, then closed periods, then the report. But a boot's
        first report goes before its closed periods, since the host may need it to date them.
        """
        names = self._outbox._unsent()
        if _DUMPS and self._owed:
            if not names or not (self._heard or names[0].endswith(BOOT)):
                if not self._heard and self._clock._uptime() >= _RETRY_S:
                    self._attempt("measure", Monitor._measure)  # at boot there was no signal
                self._deliver(None)
                self._owed = False
                self._heard = True
                return True
        for name in names:
            frame = self._outbox._frame(name)
            if frame:
                self._deliver(frame)
                self._outbox._mark_sent(name)
                return True
        return False

    def _deliver(self, frame: "bytearray | None") -> None:
        """Give the sender a kept frame, or with None the open period."""
        if _RADIO and self._radio:
            self._radio._send_frame(frame)
        elif _DUMPS:
            stream = sys.stdout if self._sender is None else io.BytesIO()
            self._write_dump(frame, stream)
            if self._sender is not None:
                self._sender(stream.getvalue())  # type: ignore[union-attr]
                if self._pause:
                    self._say("sending works again")

    def _write_dump(self, frame: "bytearray | None", stream: "Any") -> None:
        if frame:
            write_text(lambda write: write(frame), stream)
        else:
            self.tally.dump(stream)

    def dump(self, stream: "Any" = None) -> None:
        """Write the kept periods and then the open one, to the console or to `stream`.

        This is the answer to `tinytally decode`. `Link(monitor, uart)` gives it on a UART.
        """
        self._check_started()
        self._keep_time()
        for name in self._outbox._listed():
            frame = self._outbox._frame(name)
            if frame:
                self._write_dump(frame, stream or sys.stdout)
        self.tally.dump(stream)

    def save(self) -> bool:
        """Save now, as before a planned reset. True if all is on the flash; it raises nothing."""
        self._check_started()
        self._save_at = self._clock._uptime() + _SAVE_S
        if _CIRCUITPYTHON and hasattr(self._store, "_nvm"):
            self._save_at += self._store._save_s - _SAVE_S
        return self._attempt("save", Monitor._save_tally) is not None

    def _save_tally(self) -> bool:
        return self.tally.save(self._store)

    async def run(self) -> None:
        """Poll for ever, as an asyncio task: `asyncio.create_task(monitor.run())`.

        Other tasks wait while it saves or sends.
        """
        asyncio = sys.modules.get("uasyncio") or __import__("asyncio")  # 1.20 has only the first
        while True:
            self.poll()
            await asyncio.sleep(0.25)

    def deepsleep(self, ms: int) -> None:
        """Save, send what is due, and call `machine.deepsleep(ms)`.

        The program then starts again from the top, and the monitor goes on where it was.
        """
        from tinytally._sleep import sleep

        self._check_started()
        self._save_at = 0
        self._attempt("poll", Monitor._work)
        if self.save():
            self._attempt("save", lambda _: sleep(self, ms))
        __import__("machine").deepsleep(ms)

    # Errors

    def errors(self) -> "Monitor":
        """`with monitor.errors():` counts an exception that leaves its block, as `error` does.

        The exception goes on, and may end the program.
        """
        self._check_started()
        self._counted = self._escaped = None
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if isinstance(error, Exception):
            if error is not self._counted:  # blocks may be nested
                self.error(error)
            self._escaped = error

    def error(self, exception: BaseException) -> None:
        """Count an exception by its type and place, such as "OSError main.py:41".

        It is saved at once, since the program may be about to end. To spare the flash, that
        happens twice an hour for each type and place; other errors wait for the next save.
        """
        self._check_started()
        if exception is not self._escaped:  # or else its block has counted it
            self._counted = exception
            self._attempt("count", Monitor._count_error)
        self._escaped = None

    def _count_error(self) -> None:
        key = type(self._counted).__name__
        if _ERRORS and self._errors:
            from tinytally._texts import error_key

            key = error_key(self._counted)
            self._errors.add(key)
        hour = self._clock._uptime() // 3600
        if hour != self._errors_hour:
            self._errors_hour = hour
            self._saved_errors = []
        saved = self._saved_errors
        if len(saved) < _SAVES_FOR_ALL_ERRORS and saved.count(key) < _SAVES_FOR_AN_ERROR:
            saved.append(key)
            self._attempt("measure", Monitor._measure)
            self._attempt("save", Monitor._save_tally)
            if self._sender is None:
                self.tally.dump()

    def _attempt(self, what: str, action: "Callable[[Monitor], Any]") -> "Any":
        """Return what the action does. If it fails, count that, say why, and return None."""
        try:
            return action(self)
        except Exception as error:
            try:
                self._failed(what, error)
            except Exception:  # not even the memory for that is left
                pass
            return None

    def _failed(self, what: str, error: Exception) -> None:
        kind = type(error).__name__
        if _ERRORS and self._errors and (what != "send" or not self._vitals):
            self._errors.add(kind + " in " + what)
        # A MemoryError's own text has a size in it, which would make each a new cause.
        cause = what + ": " + kind + ("" if kind == "MemoryError" else ": %s" % error)
        self._say("cannot " + cause)

    def _say(self, text: str) -> None:
        """Tell the console, once in a boot."""
        if text not in self._said and len(self._said) < _MOST_CAUSES:
            self._said.append(text)
            print("tinytally:", text)
