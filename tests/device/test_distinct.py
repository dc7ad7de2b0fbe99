import itertools
import math
from array import array

import mmh3
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import added, is_sound
from tinytally._log2 import KNOTS, log2
from tinytally._plain.keys import murmur
from tinytally._set_bits import rising
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally_host import arrays, estimate, feed
from tinytally_host.device.sketches import reading_of
from tinytally_host.kinds import kind_of
from trials import united

keys = st.binary(max_size=13) | st.text(max_size=5) | st.integers(-(2**63), 2**64 - 1)
key_lists = st.builds(
    lambda few, start, count: few + list(range(start, start + count)),
    st.lists(keys, max_size=20),
    st.integers(-500, 500),
    st.integers(0, 600),
)
seeds = st.integers(0, 2**32 - 1)
makers = st.builds(
    lambda n, seed: lambda: Legions(n, seed), st.integers(16, 80) | st.integers(900, 910), seeds
) | st.builds(
    lambda *args: lambda: HyperLogLog(*args),
    st.integers(6, 200),
    seeds,
    st.integers(1, 3),
    st.integers(0, 8),
)


@given(st.binary(max_size=40), seeds, st.integers(-(2**30), 2**30 - 1))
def test_the_hash_is_murmur3(data, seed, number):
    halves = seed & 0xFFFF, seed >> 16
    assert murmur(b"x" + data, 1, len(data), *halves) == mmh3.hash(data, seed) % 2**30
    whole = number.to_bytes(8, "little", signed=True)
    assert murmur(number, 0, -1, *halves) == mmh3.hash(whole, seed) % 2**30
    rows = np.frombuffer(data, np.uint8).reshape(1, len(data))
    assert arrays.hash_word(rows, seed, -1)[0] == mmh3.hash(data, seed) % 2**30


def test_the_log_is_close_and_never_falls():
    x = np.arange(1 << 20, 1 << 21) << 9  # every mantissa that it tells apart
    logs = arrays.log2(x)
    assert np.abs(logs - np.log2(x) * 2**20).max() <= 4
    assert np.diff(np.append(logs, 30 << 20)).min() >= 0
    some = np.append(np.geomspace(1, 2**30 - 1, 3000).astype(np.int64), 1 << np.arange(30))
    assert arrays.log2(some).tolist() == [log2(int(value), KNOTS) for value in some]
    assert [log2(1 << i, KNOTS) for i in range(30)] == [i << 20 for i in range(30)]


@given(makers, key_lists, st.randoms(use_true_random=False))
def test_order_repeats_and_feed_change_no_byte(make, values, random):
    expected = added(make(), values)
    again = values * 2
    np.random.default_rng(random.getrandbits(16)).shuffle(again)
    fed = make()
    feed(fed, values[:7])
    feed(fed, values[7:])
    assert added(make(), again).state == fed.state == expected.state
    assert is_sound(expected)


@given(makers, key_lists, key_lists)
def test_a_merge_is_the_union(make, left, right):
    a, b = added(make(), left), added(make(), right)
    on_host = united(a, b)
    a.merge(b)
    a.merge(a)
    assert a.state == on_host.state == added(make(), left + right).state


@given(st.integers(16, 60), st.lists(st.integers(0, 1100), min_size=1, max_size=150))
def test_legions_keeps_what_its_definition_says(nbytes, indices):
    sketch, steps = Legions(nbytes), math.floor(0.23 * nbytes + 0.5001)
    for index in indices:
        sketch._apply(index, 0x3FFFFFFF)
    anchor = max(indices)
    for _ in range(steps):
        anchor = max([anchor - 255] + [i for i in indices if i < anchor])
    floor = anchor - 8 * (nbytes - 2 - steps)
    assert list(rising(sketch._w, sketch.state)) == sorted({i for i in indices if i >= floor})


@pytest.mark.parametrize("make", [lambda: Legions(16), lambda: HyperLogLog(12)])
def test_long_streams_agree_with_feed(make):
    """Here the bar skips most keys, and the second hash word decides the top ones."""
    fed = make()
    feed(fed, range(150_000))
    assert added(make(), range(150_000)).state == fed.state


def test_which_keys_are_one_key():
    def state(key):
        return bytes(added(Legions(32), [key]).state)

    text = "7", b"7", bytearray(b"7"), memoryview(b"7"), array("B", b"7")
    assert len({state(key) for key in text}) == 1
    assert state(7) == state(np.int32(7)) == state(b"\7" + bytes(7)) != state("7")
    assert state(-1) == state(2**64 - 1)
    assert state("é") == state(b"\xc3\xa9")
    assert state(memoryview(array("H", [1, 2]))) == state(b"\1\0\2\0")


@pytest.mark.parametrize("key", [7.0, True, None, np.float64(7), np.True_, 2**64, -(2**63) - 1])
def test_a_refused_key_changes_nothing(key):
    sketch = Legions(32)
    for update in sketch.add, lambda key: feed(sketch, [1, key]):
        with pytest.raises((TypeError, ValueError), match="key"):
            update(key)
    assert not any(sketch.state)


def test_the_batch_form_takes_packed_keys():
    packed = bytes(range(252))
    sketch = Legions(64)
    sketch.add_many(packed, 6)
    assert sketch.state == added(Legions(64), (packed[i : i + 6] for i in range(0, 252, 6))).state
    with pytest.raises(ValueError, match="multiple"):
        sketch.add_many(packed, 5)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_hyperloglogs_merge_at_the_smaller_size(order):
    parts = [HyperLogLog(768), HyperLogLog(48), HyperLogLog(48)]
    whole = HyperLogLog(48)
    for sketch, span in (
        (parts[0], range(3000)),
        (parts[1], range(2000, 5000)),
        (whole, range(5000)),
    ):
        feed(sketch, span)
    first, *rest = (parts[i] for i in order)
    assert united(first, *rest).state == whole.state
    for other in rest:
        first.merge(other)
    assert (first.nbytes, first.state) == (48, whole.state)


@pytest.mark.parametrize(
    ("other", "cause"),
    [(Legions(64), "32 and 64 bytes"), (Legions(32, 1), "seeds"), (HyperLogLog(32), "kinds")],
)
def test_unlike_sketches_refuse_to_merge(other, cause):
    sketch = added(Legions(32), range(9))
    before = bytes(sketch.state), bytes(added(other, range(50)).state)
    with pytest.raises(ValueError, match=cause):
        sketch.merge(other)
    assert (sketch.state, other.state) == before


@pytest.mark.parametrize("make", [lambda: Legions(16), lambda: HyperLogLog(3)])
def test_a_lower_bound_is_never_under_what_the_state_proves(make):
    sketch = make()
    for key in range(20):
        sketch.add(key)
        answer = estimate(sketch)
        assert (
            len(kind_of(sketch).cells(reading_of(sketch)).hit)
            <= answer.lower
            <= answer.value
            <= answer.upper
        )


def test_the_top_of_the_range_says_at_least():
    hll, legions = HyperLogLog(12), Legions(16)
    for register in range(16):
        hll._apply(register, 39)
    for index in range(60 * 19):
        legions._apply(index, 0x3FFFFFFF)
    for sketch in hll, legions:
        sketch.add(1)
        for method in kind_of(sketch).methods:
            answer = estimate(sketch, method=method)
            assert answer.saturated
            assert 10**11 < answer.lower == answer.value < answer.upper == math.inf
