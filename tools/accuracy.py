"""Print the tables of docs/accuracy.md: `python tools/accuracy.py [SECTION...]`.

All of them take about an hour on one core. `--trials` scales them.
"""

from __future__ import annotations

import argparse
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import trials
from measure import heading, row
from tinytally.counters import CoinCounter, LongestRun, MCounter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally.recent import Recent
from tinytally_host import estimate, feed

DECADES = [0, 1, 2, *(10**i for i in range(1, 7))]
Curves = dict[str, list[tuple[float, float]]]  # for each sketch, its bytes and errors


def legions(count: int) -> None:
    """Print the error of each size of `Legions`. Each section takes a count of trials."""
    heading(
        "Legions bytes",
        "RSE at n = 100",
        "1,000",
        "10^4",
        "10^5",
        "10^6",
        "10^7",
        "Worst MVP",
        "Worst bias",
    )
    for nbytes in 44, 64, 256, 1024:
        counts = [10**i for i in range(2, 8 if nbytes == 256 else 7)]
        scores = trials.distinct(partial(Legions, nbytes), counts, count).values()
        errors = [f"{score.rse:.2%}" for score in scores]
        errors += [""] * (6 - len(errors))
        bits_times_variance = 8 * nbytes * max(s.rse for s in scores) ** 2
        bias = max(abs(s.bias) for s in scores)
        row(nbytes, *errors, f"{bits_times_variance:.2f}", f"{bias:.2%}")
    on_the_board = []
    on_the_host = []
    for n, sketch in trials.growing(partial(Legions, 256), [100_000], count):
        on_the_board.append(sketch.estimate() / n - 1)
        on_the_host.append(estimate(sketch).value / n - 1)
    ratio = math.hypot(*on_the_board) / math.hypot(*on_the_host)
    print(f"error of the board's estimate over the host's: {ratio:.2f}")


def running(count: int) -> None:
    """Print the error and the coverage of the running estimate."""
    counts = [10**i for i in range(2, 7)]
    heading("RSE and coverage", *(f"n = {n:,}" for n in counts))
    for nbytes in 44, 256:
        scores = trials.distinct(partial(Legions, nbytes, running=True), counts, count).values()
        cells = (f"{score.rse:.2%}, {score.coverage:.1%}" for score in scores)
        row(f"`Legions({nbytes}, running=True)`", *cells)


def coverage(count: int) -> None:
    """Print how often the distinct counters' intervals hold."""
    heading("95% interval", *DECADES, "Upper / lower")
    cases = [(Legions, 256, style) for style in ("integers", "addresses", "text")]
    for kind, nbytes, style in [*cases, (Legions, 16, "integers"), (HyperLogLog, 192, "integers")]:
        scores = trials.distinct(partial(kind, nbytes), DECADES, count, style)
        covered = (f"{score.coverage:.1%}" for score in scores.values())
        row(f"{kind.__name__}({nbytes}), {style}", *covered, f"{scores[10**6].width:.3f}")
    worst = min(
        trials.chernoff(r0, z0, n, count // 10).coverage
        for r0 in (0, 4, 8, 10)
        for z0 in (0, 2, 8)
        for n in (0, 1, 10, 1000, 10**5, 10**7)
    )
    print(f"worst Chernoff coverage: {worst:.1%}")


def overlaps(count: int) -> None:
    """Print the error of the keys that two sets of 20,000 share."""
    heading("Shared", "Our error", "Inclusion-exclusion", "Ratio", "Coverage")
    for shared in 200, 2000, 10_000:
        ours, naive, covered = trials.intersection(
            partial(Legions, 256), 20_000, shared, count // 2
        )
        row(f"{shared:,}", f"{ours:.0f}", f"{naive:.0f}", f"{ours / naive:.2f}", f"{covered:.1%}")


def counters(count: int) -> None:
    """Print the error of each approximate counter."""
    heading("At 10^6 events", "Trials", "Bias", "RSE", "Coverage")
    kinds: dict[str, Any] = {
        "Morris": partial(Morris, 100),
        "Morris, 64 devices merged": partial(Morris, 100),
        "Morris, 16 bits": partial(Morris, 50, 16),
        "MCounter": partial(MCounter, 500),
        "MCounter, cyclic": partial(MCounter, 100, cyclic=True),
        "CoinCounter": partial(CoinCounter, 125, 10),
        "LongestRun": partial(LongestRun, 125, 10),
    }
    for name, kind in kinds.items():
        banks = count // 50
        score = trials.counter(kind, 10**6, banks, 64 if "merged" in name else 1)
        errors = f"{score.bias:+.1%}", f"{score.rse:.1%}"
        if name == "LongestRun":  # its tail is too heavy for a mean of trials to settle
            errors = "", ""
        row(name, f"{banks * kind().slots:,}", *errors, f"{score.coverage:.1%}")


def coded(count: int) -> None:
    """Print the bits times the variance of a `Legions` that is coded for the radio."""
    size, rse = trials.coded(256, 10**6, count)
    bare, whole = (8 * (size + header) * rse**2 for header in (0, 7))
    print(f"{size:.1f} bytes, RSE {rse:.2%}: {bare:.2f}; with the header {whole:.2f}")


def histograms(_: int) -> None:
    """Print the bytes and the error of our histograms, and of two peers."""
    from ddsketch import DDSketch
    from hdrh.histogram import HdrHistogram

    values = np.random.default_rng(1).lognormal(0, 1, 100_000)
    heading("Sketch", "Bytes", "Error in force")
    for nbytes in 64, 128, 256, 512:
        ours = Histogram(nbytes)
        feed(ours, values)
        row(f"Histogram({nbytes})", nbytes, f"{estimate(ours).relative_error:.2%}")
    peer: Any = DDSketch(0.02)
    hdr = HdrHistogram(1, 10**6, 1)
    for value in values:
        peer.add(value)
        hdr.record_value(round(1000 * value))
    used = peer._store.max_key - peer._store.min_key + 1
    row("ddsketch", f"{8 * used:,} in its {used} bins", "2.00%")
    packed = len(hdr.encode()) * 3 // 4
    row(
        "hdrhistogram",
        f"{8 * hdr.counts_len:,}; {packed} compressed",
        f"{1 / hdr.sub_bucket_count:.2%}",
    )


def _peer(name: str, log_k: int, n: int, trial: int) -> tuple[int, float, float]:
    """Return a peer's bytes, its estimate of one stream, and that of two merged halves."""
    import datasketches

    if name == "CPC":
        make = partial(datasketches.cpc_sketch, log_k)
        union = datasketches.cpc_union(log_k)
    else:
        make = partial(datasketches.hll_sketch, log_k, tgt_type=datasketches.HLL_4)
        union = datasketches.hll_union(log_k)
    whole = make()
    halves = make(), make()
    for key in range(trial * n, (trial + 1) * n):
        whole.update(key)
        halves[key % 2].update(key)
    for half in halves:
        union.update(half)
    data = whole.serialize() if name == "CPC" else whole.serialize_compact()
    return len(data), whole.get_estimate(), union.get_result().get_estimate()


def _curves(n: int, count: int) -> Curves:
    """Return the error at n keys of each sketch, in three sizes."""

    def point(kind: Callable[..., Any], nbytes: int) -> tuple[float, float]:
        return nbytes, trials.distinct(partial(kind, nbytes), [n], count)[n].rse

    with_estimate = partial(Legions, running=True)
    curves = {
        "Legions": [point(Legions, nbytes) for nbytes in (64, 256, 1024)],
        "Legions, coded": [trials.coded(nbytes, n, count) for nbytes in (64, 256, 1024)],
        "Legions, running": [point(with_estimate, nbytes) for nbytes in (64, 256, 1024)],
        "Legions, running and coded": [
            trials.coded(nbytes, n, count, running=True) for nbytes in (64, 256, 1024)
        ],
        "HyperLogLog": [point(HyperLogLog, nbytes) for nbytes in (48, 192, 768)],
    }
    for name, log_ks in ("HLL", (6, 8, 10)), ("CPC", (7, 9, 11)):
        for log_k in log_ks:
            runs = [_peer(name, log_k, n, trial) for trial in range(count)]
            sizes, streamed, merged = np.array(runs).T
            for how, estimates in ("streamed", streamed), ("merged", merged):
                rse = math.sqrt(((estimates / n - 1) ** 2).mean())
                curves.setdefault(f"DataSketches {name}, {how}", []).append((sizes.mean(), rse))
    return curves


def _draw(curves: Curves, n: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    styles = "C0o-", "C0o--", "C4D-", "C4D--", "C1o-", "C2s:", "C2s-", "C3^:", "C3^-"
    for (name, points), style in zip(curves.items(), styles, strict=True):
        sizes, errors = np.array(points).T
        axes.loglog(sizes, 100 * errors, style, label=name, markersize=4, linewidth=1.2)
    axes.minorticks_off()
    axes.set_xticks([50, 100, 200, 500, 1000], ["50", "100", "200", "500", "1,000"])
    axes.set_yticks([1.5, 2, 3, 5, 10], ["1.5%", "2%", "3%", "5%", "10%"])
    axes.set(xlabel="bytes (DataSketches: serialised)", ylabel=f"standard error at {n:,} keys")
    axes.grid(color="#e8e8e8")
    axes.legend(frameon=False, fontsize=9)
    figure.savefig(Path(__file__).parents[1] / "docs" / "accuracy.png", dpi=110)


def peers(count: int) -> None:
    """Print our distinct counters beside DataSketches', and draw docs/accuracy.png."""
    n = 50_000
    curves = _curves(n, count // 2)
    heading("Error in so many bytes", "Small", "Middle", "Large")
    for name, points in curves.items():
        row(name, *(f"{rse:.1%} in {size:,.0f}" for size, rse in points))
    _draw(curves, n)


def recent(count: int) -> None:
    """Print the error of a sliding window."""
    heading("Keys in the window", "Bias", "RSE", "Coverage")
    for n in 10, 100, 1000, 10**4:
        found = []
        for trial in range(count):
            sketch = Recent(256, max_count=10**4)
            feed(sketch, range(trial * n, trial * n + n))
            found.append(estimate(sketch))
        errors = np.array([answer.value / n - 1 for answer in found])
        held = np.mean([answer.lower <= n <= answer.upper for answer in found])
        row(f"{n:,}", f"{errors.mean():+.1%}", f"{np.sqrt((errors**2).mean()):.1%}", f"{held:.1%}")


def frequent(_: int) -> None:
    """Print how many of the commonest keys `Frequent` holds, and how many its peer does."""
    import datasketches

    keys = (np.random.default_rng(1).zipf(1.3, 100_000) % 65521).tolist()
    top = [key for key, _ in Counter(keys).most_common(10)]
    heading("Sketch", "Bytes", "Of the top ten, held", "Width of the bounds")
    ours = Frequent(256, key_bytes=2)
    feed(ours, keys)
    held = sum(estimate(ours, key=key).lower > 0 for key in top)
    row("`Frequent(256, key_bytes=2)`", 256, held, f"{ours.offset:,}")
    for size in 5, 6, 7:
        peer = datasketches.frequent_strings_sketch(size)
        for key in keys:
            peer.update(str(key))
        held = sum(peer.get_lower_bound(str(key)) > 0 for key in top)
        width = peer.get_upper_bound(str(top[0])) - peer.get_lower_bound(str(top[0]))
        row(f"DataSketches, 2^{size} slots", len(peer.serialize()), held, f"{width:,}")


SECTIONS: list[Callable[[int], None]] = [
    legions,
    running,
    coverage,
    overlaps,
    counters,
    coded,
    histograms,
    recent,
    frequent,
    peers,
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(s.__name__ for s in SECTIONS))
    parser.add_argument("--trials", type=int, default=2000)
    args = parser.parse_args()
    for section in SECTIONS:
        if section.__name__ in args.sections or not args.sections:
            print(f"\n{section.__name__}")
            section(args.trials)


if __name__ == "__main__":
    main()
