"""Binary sources: frames end to end, a store's file, a journal's flash, a littlefs volume."""

from __future__ import annotations

import itertools
import re
import struct
from collections.abc import Iterator

from tinytally_host.device import stores
from tinytally_host.device.frames import MAGIC, MAX_FRAME_BYTES
from tinytally_host.device.stores import JOURNAL_START, RECORD_MAGIC
from tinytally_host.errors import TallyError
from tinytally_host.sources import lines
from tinytally_host.sources.frames import Dump, parse

MAX_IMAGE_BYTES = 64 << 20

_RECORD_START = RECORD_MAGIC + b"\x01"
_FOLDER = 2  # as the type of an entry in littlefs
_OURS = re.compile(r"\.[01]$|\.kept/\d{8}\.\w+$")  # a store's files, and a monitor's kept frames

Items = Iterator[Dump | TallyError]


def _aligned(data: bytes, magic: bytes, offset: int = 0) -> Iterator[int]:
    """Yield the start of each possible block that has the magic `offset` bytes into it."""
    starts = (match.start() - offset for match in re.finditer(re.escape(magic), data))
    return (start for start in starts if start >= 0 and not start % 64)


def _has_second_half(data: bytes) -> bool:
    """Return whether a record begins halfway, as in an EEPROM that holds two."""
    return not len(data) % 32 and data.startswith(_RECORD_START, len(data) // 2)


def is_image(data: bytes, anywhere: bool = False) -> bool:
    """Return whether the data is binary and ours: by its start, or by a block `anywhere` in it."""
    if anywhere:
        if _has_second_half(data):
            return True
        found = *_aligned(data, JOURNAL_START), *_aligned(data, b"littlefs", 8)
        return bool(found) and b"@TT:" not in data[: min(found)]
    stored = data[:3] in (RECORD_MAGIC, JOURNAL_START[:3]) and data[3:4] < b"\t"
    return stored or data.startswith(MAGIC) or data[8:16] == b"littlefs"


def may_be_flash(head: bytes) -> bool:
    """Return whether a file begins as erased or torn flash does."""
    binary = b"\xff\xff\xff\xff" in head or re.search(rb"\0\0\0[^\0]{0,3}\0\0", head[:64])
    return bool(binary) and b"@TT:" not in head


def _frames(blocks: Iterator[bytes], name: str) -> Items:
    """Yield frames that lie end to end, or each on a line. After damage, look for the next."""
    data = b""
    count = 0  # of frames
    lost = False  # whether damage has been reported since the last good frame
    for block in itertools.chain(blocks, [None]):
        data += block or b""
        at = 0
        while at < len(data):
            size = int.from_bytes(data[at + 4 : at + 8], "little")
            begins = MAGIC.startswith(data[at : at + 3])
            short = begins and size <= MAX_FRAME_BYTES and max(size, 8) > len(data) - at
            if short and block is not None:
                break
            if not begins:
                end = data.find(MAGIC[:1], at + 1)
                if end < 0:
                    end = len(data)
                if not lost and data[at:end].strip():
                    lost = True
                    yield TallyError(f"{name}: no frame begins where frame {count + 1} should")
                at = end
                continue
            count += 1
            try:
                if size > MAX_FRAME_BYTES:
                    raise TallyError(f"a frame claims {size:,} bytes, over {MAX_FRAME_BYTES:,}")
                if short or size < 12:
                    raise TallyError(f"frame {count} is cut short")
                yield parse(data[at : at + size], f"{name}#{count}")
                at += size
                lost = False
            except TallyError as error:
                yield TallyError(f"{name}#{count}: {error}")
                at += 1
                lost = True
        data = data[at:]


def _record(data: bytes) -> tuple[int, bytes]:
    """Return the serial and the frames of one copy of a store."""
    try:
        record = stores.record(data)
    except ValueError as error:
        raise TallyError(str(error)) from None
    if not record:
        raise TallyError("this copy of the store is damaged; try the other file of the pair")
    return record


def _halves(data: bytes, name: str) -> Items:
    """Yield the newer record of a storage in two halves, or the only record of a file."""
    try:
        records = [_record(data)]
        end = len(records[0][1]) + 16
    except TallyError:
        if _RECORD_START not in data[1:]:
            raise
        yield TallyError(f"{name}: the first half is damaged, or was being written")
        records = []
        end = 1
    # The storage may be smaller than the image, so its second half may begin anywhere.
    second = data.find(_RECORD_START, end)
    if second >= 0:
        try:
            records.append(_record(data[second:]))
        except TallyError:
            yield TallyError(f"{name}: the second half is damaged, or was being written")
    if records:
        _, newest = max(records)
        yield from _frames(iter([newest]), name)


def _journal(data: bytes) -> bytes:
    """Return the frames in a journal. Its geometry is read from its blocks' headers."""
    heads = (data[at + 16 : at + 20] for at in _aligned(data, JOURNAL_START[:3]))
    cause = "the journal is damaged, or the image is not the whole device"
    for head in list(dict.fromkeys(head for head in heads if len(head) == 4))[:16]:
        blocks, block_bits, unit_bits = struct.unpack("<HBB", head)
        size = blocks << block_bits
        if blocks < 2 or not 6 <= block_bits <= 24 or unit_bits > block_bits or size > len(data):
            continue
        try:
            found = stores.journal_frames(data[:size], 1 << block_bits, 1 << unit_bits)
            if found is not None:
                return found
        except ValueError as error:
            cause = str(error)
    raise TallyError(cause)


def _mounted(data: bytes, block: int) -> dict[str, bytes] | None:
    """Return the files of a littlefs volume that may hold frames, or None if it does not mount."""
    import littlefs

    try:
        volume = littlefs.LittleFS(
            littlefs.UserContext(buffer=bytearray(data)), mount=False, block_size=block,
            block_count=len(data) // block, cache_size=128, read_size=1, prog_size=1, name_max=255,
        )  # fmt: skip
        volume.mount()
        files = dict[str, bytes]()
        folders = ["/"]
        while folders and len(files) + len(folders) < 10_000 and len(folders[-1]) < 1000:
            folder = folders.pop()
            for entry in itertools.islice(volume.scandir(folder), 10_000):
                path = folder + entry.name
                if entry.type == _FOLDER:
                    folders.append(path + "/")
                elif _OURS.search(path) and entry.size <= len(data):
                    with volume.open(path, "rb") as file:
                        files[path] = file.read()
        return files
    except (littlefs.LittleFSError, OSError, UnicodeError):
        return None


def _volume(data: bytes) -> dict[str, bytes]:
    """Return those files of the first volume in an image, which may be of a whole chip."""
    superblocks = list(itertools.islice(_aligned(data, b"littlefs", 8), 16))
    for at in superblocks:
        block, blocks = struct.unpack("<II", data[at + 24 : at + 32].ljust(8))
        if not block or block % 128 or blocks < 2:
            continue
        # Blocks 0 and 1 each have a superblock. After a cut, one that is alone may be either.
        found = [
            _mounted(data[start : start + block * blocks], block)
            for start in ([at] if at + block in superblocks else [at, at - block])
            if 0 <= start <= len(data) - block * blocks
        ]
        if mounted := [files for files in found if files is not None]:
            return max(mounted, key=lambda files: sum(map(_is_whole, files.values())))
    raise TallyError("the littlefs volume does not mount: is the image whole?")


def _is_whole(file: bytes) -> bool:
    try:
        return bool(_record(file))
    except TallyError:
        return False


def _stores(data: bytes, name: str) -> Items:
    """Yield the kept frames in a volume, and the newer copy of each store."""
    files = _volume(data)
    stems = {path[:-2] for path, file in files.items() if file.startswith(RECORD_MAGIC)}
    if not stems:
        raise TallyError("the littlefs volume holds no saved tally")
    for path in sorted(path for path in files if not path.endswith((".0", ".1"))):
        yield from _frames(iter([files[path]]), f"{name}:{path}")
    for stem in sorted(stems):
        records = []
        for path in filter(files.__contains__, (stem + ".0", stem + ".1")):
            try:
                records.append(_record(files[path]))
            except TallyError:
                yield TallyError(f"{name}:{path}: this copy is damaged, or was being written")
        if records:
            _, newest = max(records)
            yield from _frames(iter([newest]), f"{name}:{stem}")


def read(blocks: Iterator[bytes], name: str) -> Items:
    """Yield the frames in a binary source."""
    head, blocks = lines.peek(blocks)
    if head.startswith(MAGIC):
        yield from _frames(blocks, name)
        return
    data, _ = lines.peek(blocks, MAX_IMAGE_BYTES + 1)
    if len(data) > MAX_IMAGE_BYTES:
        raise TallyError(f"the image is over the limit of {MAX_IMAGE_BYTES >> 20} MiB")
    if data.startswith(RECORD_MAGIC):
        yield from _halves(data, name)
    elif any(True for _ in _aligned(data, b"littlefs", 8)):
        yield from _stores(data, name)
    elif _has_second_half(data):
        yield from _halves(data, name)
    else:
        yield from _frames(iter([_journal(data)]), name)
