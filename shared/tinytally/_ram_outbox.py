"""The outbox of a monitor that has no files. Loaded on first use.

It keeps its frames in RAM, under the names that the files would have. The newest closed periods
also stay in the store, as far as they fit, and come back from there after a reset.
"""

from tinytally._outbox import SENT, Outbox
from tinytally._port import const
from tinytally._saved import add_flag
from tinytally.nvm import identity

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from tinytally.nvm import NVMStore

# From kernels/words.py, by tools/make_kernels.py.
_LATE = const(8)

_MOST_FRAMES = const(24)


class RAMOutbox(Outbox):
    """With `is_heard`, a frame that was sent has arrived, so the store need keep it no longer."""

    def __init__(self, store: "NVMStore", is_heard: bool) -> None:
        self._store = store
        self._is_heard = is_heard
        self._frames: dict[str, bytearray] = {}
        self._serial = 0

    def _listed(self, state: str = "") -> "list[str]":
        return sorted([name for name in self._frames if name.endswith(state)])

    def _frame(self, name: str) -> "bytearray | None":
        return self._frames[name]

    def _keep_frame(self, frame: bytearray, state: str) -> None:
        if identity(frame) in map(identity, self._frames.values()):
            return
        if len(self._frames) >= _MOST_FRAMES:
            del self._frames[(self._listed(SENT) or self._listed())[0]]
        self._serial += 1
        self._put_frame("%08d%s" % (self._serial, state), frame, "")

    def _put_frame(self, name: str, frame: bytearray, mode: str) -> None:
        add_flag(frame, _LATE)
        self._frames[name] = frame

    def _mark_sent(self, name: str) -> None:
        frame = self._frames.pop(name)
        self._frames[name[:8] + SENT] = frame
        if self._is_heard:
            self._store._delivered.append(identity(frame))
