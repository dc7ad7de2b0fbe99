"""NumPy forms of the device's integer arithmetic. Tests hold them equal to it, bit for bit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import mmh3
import numpy as np
from bitarray import bitarray
from numpy.typing import NDArray

from tinytally_host.device.sketches import KNOTS, key_bytes

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

_KNOTS = np.array(KNOTS, np.int64)
_BATCH = 1 << 15  # keeps a batch's temporaries in the processor's cache


def log2(x: Ints) -> Ints:
    """The device's fixed-point logarithm of each."""
    whole = np.frexp(x)[1].astype(np.int64) - 1
    x = x << 29 - whole
    i, t = x >> 23 & 63, x >> 9 & 0x3FFF
    rise = _KNOTS[i + 1] - _KNOTS[i]
    bend = (rise * (rise * 11 >> 5) >> 20) * (t * (0x4000 - t) >> 14)
    result: Ints = (whole << 20) + _KNOTS[i] + (rise * t + bend >> 14)
    return result


def _bits(state: bytes | bytearray) -> bitarray:
    bits = bitarray(endian="little")
    bits.frombytes(state)
    return bits


def unpack(state: bytes | bytearray, width: int, count: int, start: int = 0) -> Ints:
    """`count` fields of `width` bits, from bit `start` on."""
    flat = np.frombuffer(_bits(state)[start : start + width * count].unpack(), np.uint8)
    return flat.reshape(count, width) @ (1 << np.arange(width, dtype=np.int64))


def pack(fields: Ints, width: int) -> int:
    """The fields, laid end to end in one integer."""
    bits = (fields[:, None] >> np.arange(width) & 1).astype(np.uint8)
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


def as_sequence(values: Iterable[Any]) -> Any:
    """A list or an array, of the same values."""
    if isinstance(values, str | bytes | bytearray):
        raise TypeError("feed takes a list or an array of values; add takes a single one")
    if isinstance(values, range) and values and max(map(abs, (values[0], values[-1]))) < 1 << 62:
        return np.arange(values.start, values.stop, values.step, dtype=np.int64)
    if hasattr(values, "__array__"):
        return np.asarray(values)
    return values if isinstance(values, list) else list(values)


def batches(values: Iterable[Any]) -> Iterator[Any]:
    """Keys for `hash_word`: bytes objects, or rows of bytes.

    All are checked before the first batch comes.
    """
    keys = as_sequence(values)
    if isinstance(keys, list) and set(map(type, keys)) == {int}:
        if min(keys) >= -(1 << 63) and max(keys) < 1 << 63:
            keys = np.array(keys, np.int64)
    if isinstance(keys, np.ndarray) and keys.ndim == 2 and keys.dtype == np.uint8:
        yield from (keys[at : at + _BATCH] for at in range(0, len(keys), _BATCH))
        return
    if isinstance(keys, np.ndarray) and keys.ndim == 1 and keys.dtype.kind in "iu":
        for at in range(0, len(keys), _BATCH):
            words = np.ascontiguousarray(keys[at : at + _BATCH], f"<{keys.dtype.kind}8")
            yield words.view(np.uint8).reshape(-1, 8)
        return
    keys = keys.tolist() if isinstance(keys, np.ndarray) else keys
    encoded = np.empty(len(keys), object)
    encoded[:] = [key if type(key) is bytes else key_bytes(key) for key in keys]
    for at in range(0, len(encoded), _BATCH):
        yield encoded[at : at + _BATCH]


def _turn(words: Any, left: int, factor: int) -> Any:
    """Rotate, then multiply, in place."""
    top = words >> 32 - left
    words <<= left
    words |= top
    words *= np.uint32(factor)
    return words


def hash_word(keys: Any, seed: int, word: int) -> Ints:
    """Word number `word` of each key's hash: 30 bits."""
    seed = seed + (word + 1) * 0x9E370000 & 0xFFFFFFFF
    if keys.dtype == object:
        hashes = np.fromiter([mmh3.hash(key, seed) for key in keys], np.int64, len(keys))
        return hashes & 0x3FFFFFFF
    size = keys.shape[1]
    padded = np.pad(keys, ((0, 0), (0, -size % 4))) if size % 4 else np.ascontiguousarray(keys)
    h: Any = np.full(len(keys), seed, np.uint32)
    for i, k in enumerate(padded.view("<u4").T):
        h ^= _turn(k * np.uint32(0xCC9E2D51), 15, 0x1B873593)
        if i < size // 4:
            _turn(h, 13, 5)
            h += np.uint32(0xE6546B64)
    h ^= size
    for shift, factor in (16, 0x85EBCA6B), (13, 0xC2B2AE35):
        h ^= h >> shift
        h *= np.uint32(factor)
    h ^= h >> 16
    h &= 0x3FFFFFFF
    result: Ints = h.astype(np.int64)
    return result
