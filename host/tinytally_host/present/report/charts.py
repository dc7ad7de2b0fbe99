"""The report's charts, each as inline SVG."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tinytally_host.answer import Answer
from tinytally_host.present.output import estimate_text, part_text
from tinytally_host.stats.bins import Bins

P = ParamSpec("P")
Series = Sequence[tuple[Any, Answer]]

NAMED_ROWS = 24
_BLUE, _INK = "#2563a8", "#333333"
_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # names are text, whatever they hold
    "font.size": 9,
    "font.family": "sans-serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
}
_PLAIN = ticker.FuncFormatter(lambda x, _: f"{x:,.6g}" if abs(x) < 1e6 else f"{x:.3g}")


def _chart(draw: Callable[Concatenate[Axes, P], None]) -> Callable[P, str]:
    @wraps(draw)
    def svg(*args: P.args, **kwargs: P.kwargs) -> str:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # such as a glyph that only the browser has
            figure, text = Figure((5.6, 2.9), layout="constrained"), io.StringIO()
            draw(figure.subplots(), *args, **kwargs)
            figure.savefig(
                text,
                format="svg",
                metadata={"Date": None, "Creator": None, "Type": None, "Format": None},
            )
        return text.getvalue()[text.getvalue().index("<svg") :]

    return svg


def _columns(answers: Sequence[Answer]) -> Any:
    """(value, lower, upper). An unbounded side is drawn at the value."""
    table = np.array([(a.value, a.lower, a.upper) for a in answers], float).reshape(-1, 3).T
    return np.clip(np.where(np.isinf(table), table[0], table), -1e150, 1e150)


def _short(name: str) -> str:
    return name if len(name) <= 26 else name[:12] + "…" + name[-12:]


@_chart
def over_time(axes: Axes, lines: Mapping[str, Sequence[Series]], unit: str, x_is: str) -> None:
    """Each line comes in stretches, one for each period."""
    handles = []
    for i, stretches in enumerate(lines.values()):
        for points in stretches:
            x: Any = [datetime.fromtimestamp(x, UTC) if x_is == "time" else x for x, _ in points]
            value, lower, upper = _columns([answer for _, answer in points])
            axes.fill_between(x, lower, upper, color=f"C{i}", alpha=0.2, linewidth=0)
            if len(x) == 1:
                axes.vlines(x, lower, upper, color=f"C{i}", alpha=0.3, linewidth=5)
            (line,) = axes.plot(x, value, color=f"C{i}", marker="." if len(x) < 30 else "")
        handles.append(line)
    if x_is == "time":
        locator = dates.AutoDateLocator(maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    axes.set(xlabel="time (UTC)" if x_is == "time" else x_is, ylabel=unit)
    axes.yaxis.set_major_formatter(_PLAIN)
    if unit != "value":
        axes.set_ylim(bottom=0)
    if len(lines) > 1:
        names = [_short(name) for name in lines]
        axes.legend(handles, names, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))


@_chart
def side_by_side(axes: Axes, rows: Sequence[tuple[str, Answer]], unit: str, what: str) -> None:
    """A few rows by name; many as one ranked band."""
    rows = sorted(
        (row for row in rows if not math.isnan(row[1].value)), key=lambda row: -row[1].value
    )
    value, lower, upper = _columns([answer for _, answer in rows])
    if len(rows) > NAMED_ROWS:
        place = np.arange(1, len(rows) + 1)
        axes.fill_between(place, lower, upper, color=_BLUE, alpha=0.2, linewidth=0, step="mid")
        axes.plot(place, value, color=_BLUE, drawstyle="steps-mid")
        axes.set(xlabel=f"{len(rows):,} {what}, highest first", ylabel=unit)
        axes.yaxis.set_major_formatter(_PLAIN)
        return
    place = np.arange(len(rows))
    if unit != "value":
        axes.barh(place, value, 0.6, color=_BLUE, alpha=0.3)
    axes.errorbar(
        value,
        place,
        xerr=np.abs([value - lower, upper - value]),
        fmt="o",
        color=_BLUE,
        markersize=3,
    )
    names = [_short(name) + " (saturated)" * answer.saturated for name, answer in rows]
    axes.set_yticks(place, names)
    axes.set(xlabel=unit, ylim=(max(len(rows), 3) - 0.5, -0.5))
    axes.xaxis.set(major_formatter=_PLAIN, major_locator=ticker.MaxNLocator(5))
    axes.grid(False, axis="y")
    if len(rows) > 12:
        figure: Any = axes.figure
        figure.set_figheight(0.6 + 0.19 * len(rows))


@_chart
def distribution(axes: Axes, bins: Bins, quantiles: Sequence[Answer]) -> None:
    """The share of values up to each size. Unlike bars, it does not depend on bin widths."""
    lower, value, upper, counts = (np.clip(column, -1e150, 1e150) for column in bins.table)
    share = np.cumsum(counts) / bins.total
    before = share - counts / bins.total
    axes.fill_betweenx(
        np.column_stack([before, share]).ravel(), lower.repeat(2), upper.repeat(2),
        color=_BLUE, alpha=0.25, linewidth=0,
    )  # fmt: skip
    axes.plot(value.repeat(2), np.column_stack([before, share]).ravel(), color=_BLUE)
    first, last = np.searchsorted(share, [0.001, 0.999])
    inner = value[first : last + 1]
    if inner[0] >= 0 and inner[-1] > 30 * (least := inner[inner > 0].min(initial=math.inf)):
        axes.set(xscale="log", xlim=(least / 1.2, upper[last] * 1.2))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        margin = 0.05 * (upper[last] - lower[first]) or 1
        axes.set_xlim(lower[first] - margin, upper[last] + margin)
    for answer in quantiles:
        point = float(np.clip(answer.value, -1e150, 1e150)), answer.q or 0
        axes.plot(*point, "o", color=_INK, markersize=4)
        text = f"{part_text(answer)} {estimate_text(answer)}"
        axes.annotate(text, point, (-6, 3), textcoords="offset points", ha="right", color=_INK)
    axes.set(xlabel="value", ylabel="share at or below", ylim=(0, 1.1))
    axes.xaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
