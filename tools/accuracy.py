"""The long accuracy runs behind docs/accuracy.md: `python tools/accuracy.py [SECTION...]`.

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


def legions(count: int) -> None:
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
        price, bias = 8 * nbytes * max(s.rse for s in scores) ** 2, max(abs(s.bias) for s in scores)
        row(nbytes, *[*errors, ""][:6], f"{price:.2f}", f"{bias:.2%}")
    board, host = np.array(
        [
            (sketch.estimate() / n - 1, estimate(sketch).value / n - 1)
            for n, sketch in trials.growing(partial(Legions, 256), [100_000], count)
        ]
    ).T
    ratio = math.sqrt((board @ board) / (host @ host))
    print(f"error of the board's estimate over the host's: {ratio:.2f}")


def coverage(count: int) -> None:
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
    heading("Shared", "Our error", "Inclusion-exclusion", "Ratio", "Coverage")
    for shared in 200, 2000, 10_000:
        ours, naive, covered = trials.intersection(
            partial(Legions, 256), 20_000, shared, count // 2
        )
        row(f"{shared:,}", f"{ours:.0f}", f"{naive:.0f}", f"{ours / naive:.2f}", f"{covered:.1%}")


def counters(count: int) -> None:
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
    size, rse = trials.coded(256, 10**6, count)
    bare, whole = (8 * (size + header) * rse**2 for header in (0, 7))
    print(f"{size:.1f} bytes, RSE {rse:.2%}: {bare:.2f}; with the header {whole:.2f}")


def histograms(_: int) -> None:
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
    """(serialised bytes, estimate of one stream, estimate of two halves merged)"""
    import datasketches as ds

    make, union = (
        (ds.cpc_sketch, ds.cpc_union)
        if name == "CPC"
        else (partial(ds.hll_sketch, tgt_type=ds.HLL_4), ds.hll_union)
    )
    whole, halves, both = make(log_k), (make(log_k), make(log_k)), union(log_k)
    for key in range(trial * n, (trial + 1) * n):
        whole.update(key)
        halves[key & 1].update(key)
    for half in halves:
        both.update(half)
    data = whole.serialize() if name == "CPC" else whole.serialize_compact()
    return len(data), whole.get_estimate(), both.get_result().get_estimate()


def peers(count: int) -> None:
    from matplotlib.figure import Figure

    n, count = 50_000, count // 2
    lines: dict[str, list[tuple[float, float]]] = {
        "Legions": [
            (b, trials.distinct(partial(Legions, b), [n], count)[n].rse) for b in (64, 256, 1024)
        ],
        "Legions, coded": [trials.coded(b, n, count) for b in (64, 256, 1024)],
        "HyperLogLog": [
            (b, trials.distinct(partial(HyperLogLog, b), [n], count)[n].rse) for b in (48, 192, 768)
        ],
    }
    for name, sizes in ("HLL", (6, 8, 10)), ("CPC", (7, 9, 11)):
        for log_k in sizes:
            size, *estimates = np.array([_peer(name, log_k, n, trial) for trial in range(count)]).T
            for how, found in zip(("streamed", "merged"), estimates, strict=True):
                point = size.mean(), math.sqrt(((found / n - 1) ** 2).mean())
                lines.setdefault(f"DataSketches {name}, {how}", []).append(point)
    heading("Error in so many bytes", "Small", "Middle", "Large")
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, points), style in zip(
        lines.items(), ("C0o-", "C0o--", "C1o-", "C2s:", "C2s-", "C3^:", "C3^-"), strict=True
    ):
        row(name, *(f"{rse:.1%} in {size:,.0f}" for size, rse in points))
        axes.loglog(
            *np.array(points).T * [[1], [100]], style, label=name, markersize=4, linewidth=1.2
        )
    axes.minorticks_off()
    axes.set_xticks([50, 100, 200, 500, 1000], ["50", "100", "200", "500", "1,000"])
    axes.set_yticks([1.5, 2, 3, 5, 10], ["1.5%", "2%", "3%", "5%", "10%"])
    axes.set(xlabel="bytes (DataSketches: serialised)", ylabel=f"standard error at {n:,} keys")
    axes.grid(color="#e8e8e8")
    axes.legend(frameon=False, fontsize=9)
    figure.savefig(Path(__file__).parents[1] / "docs" / "accuracy.png", dpi=110)


def recent(count: int) -> None:
    heading("Keys in the window", "Bias", "RSE", "Coverage")
    for n in 10, 100, 1000, 10**4:
        found = []
        for trial in range(count):
            feed(sketch := Recent(256, max_count=10**4), range(trial * n, trial * n + n))
            found.append(estimate(sketch))
        errors = np.array([answer.value / n - 1 for answer in found])
        held = np.mean([answer.lower <= n <= answer.upper for answer in found])
        row(f"{n:,}", f"{errors.mean():+.1%}", f"{np.sqrt((errors**2).mean()):.1%}", f"{held:.1%}")


def frequent(_: int) -> None:
    import datasketches

    keys = (np.random.default_rng(1).zipf(1.3, 100_000) % 65521).tolist()
    top = [key for key, _ in Counter(keys).most_common(10)]
    heading("Sketch", "Bytes", "Of the top ten, held", "Width of the bounds")
    feed(ours := Frequent(256, key_bytes=2), keys)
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
