"""The user's own limits, such as `battery min < 3.3` or `errors rate > 5 over 1h`."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from tinytally_host import grammar
from tinytally_host.answer import Answer, Question
from tinytally_host.errors import UsageError
from tinytally_host.findings.finding import Finding
from tinytally_host.kinds.base import COMMONEST, COUNTS, VALUES, KeyCounts
from tinytally_host.query.rows import Metric, Rate
from tinytally_host.words.answers import bounds_text, estimate_text
from tinytally_host.words.text import pace_text

_RULE = re.compile(
    r"(?P<words>.+?)\s*(?P<sign><=|>=|<|>)\s*"
    r"(?P<limit>[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*"
    r"(?P<unit>[^\s\d,.]\S*?)??(?:\s+over\s+(?P<span>\S+))?",
    re.IGNORECASE,
)
_FORM = "a rule is like 'battery min < 3.3', 'loop p99 > 50000' or 'errors rate > 5 over 1h'"
_SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_PACES = {"/s": 1, "/min": 60, "/h": 3600, "/d": grammar.DAY}
_PACE_WORDS = {1: "a second", 60: "a minute", 3600: "an hour", grammar.DAY: "a day"}
_STATS = "count", "rate", "min", "max", "mean", "last", "sum", "median"
_PERCENTILE = re.compile(r"p(\d{1,2}(?:\.\d+)?)")
_MOST_NAMES = 30  # in a refusal


@dataclass(frozen=True)
class Rule:
    """A limit on one figure of every device."""

    text: str
    words: str  # a metric's name, and perhaps a slot or a key after it
    stat: str | None
    sign: str
    limit: float
    unit: str | None  # or for a rate, its pace
    seconds: float | None  # that it looks back, if not over the whole window

    @property
    def q(self) -> float | None:
        """The quantile that it is about, if any."""
        percentile = _PERCENTILE.fullmatch("p50" if self.stat == "median" else self.stat or "")
        return round(float(percentile[1]) / 100, 12) if percentile else None

    @property
    def names(self) -> tuple[str, ...]:
        """The names that its metric may have, since a name may have spaces in it."""
        ends = [match.start() for match in re.finditer(" |$", self.words)]
        return tuple(self.words[:end] for end in reversed(ends))

    def question(self, level: float) -> Question:
        quantiles = (0.5 if self.q is None else self.q,)
        return Question(level, quantiles=quantiles, all_slots=True, total=True, stats=True)

    def part(self, metric: Metric) -> str:
        """Return the slot or the key that it names in a metric, or nothing."""
        return self.words[len(metric.name) :].strip()


def rule(text: str) -> Rule:
    """Read a rule. Whether its metric exists is seen only with the data."""
    text = " ".join(text.split())
    match = _RULE.fullmatch(text)
    if not match or not math.isfinite(float(match["limit"].replace("_", ""))):
        raise UsageError(f"{_FORM}; not {text!r}")
    words, _, last = match["words"].rpartition(" ")
    stat: str | None = last
    if not words or last not in _STATS and not _PERCENTILE.fullmatch(last):
        words = match["words"]
        stat = None
    if stat == "rate" and match["unit"] not in (None, *_PACES):
        raise UsageError(f"{text!r}: a rate is an hour's, unless it ends in {', '.join(_PACES)}")
    if match["span"] and match["span"][-1].isdigit():
        raise UsageError(f"{text!r}: give the span its unit, as in 15m, 1h or 7d")
    seconds = grammar.span(match["span"]) if match["span"] else None
    limit = float(match["limit"].replace("_", ""))
    return Rule(text, words, stat, match["sign"], limit, match["unit"], seconds)


# Whether a rule fits a metric


def _stats_of(metric: Metric) -> list[str]:
    if metric.family in (COUNTS.name, COMMONEST.name):
        return ["count", "rate"]
    if metric.family != VALUES.name:
        return ["count"]
    stats = [row.answer.stat for row in metric.rows if row.answer.stat not in (None, "count")]
    return ["count", *map(str, stats), *(["median", "p90", "p99"] if metric.bins else [])]


def _listed(names: Iterable[object]) -> str:
    names = sorted(set(map(str, names)))
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def _misfit(rule: Rule, metric: Metric) -> str | None:
    """Return why a rule cannot be about a metric that has one of its names."""
    part = rule.part(metric)
    stats = _stats_of(metric)
    has = f"it has {', '.join(stats)}"
    if part and metric.family == COUNTS.name:
        if part not in map(str, metric.slots):
            return f"{metric.name} has no slot {part!r}; {has}, for {_listed(metric.slots)}"
    elif part and metric.family == COMMONEST.name:
        if not rule.stat:  # any key may yet come, so a mistyped figure could pass for one
            return f"{metric.name} has no {part!r}; {has}, after the name or after a key"
    elif part:
        return f"{metric.name} has no {part!r}; {has}"
    if not rule.stat and metric.family == VALUES.name:
        return f"say which figure of {metric.name}; {has}"
    if rule.stat and ("median" if rule.q is not None else rule.stat) not in stats:
        return f"{metric.name} has no {rule.stat}; {has}"
    if rule.unit and rule.stat != "rate" and rule.unit != metric.unit:
        return f"{metric.name} is in {metric.unit or 'no unit'}, and not in {rule.unit}"
    return None


def fitting(rule: Rule, metrics: Sequence[Metric]) -> list[Metric]:
    """Return the metrics that a rule is about."""
    return [own for own in metrics if own.name in rule.names and not _misfit(rule, own)]


def refusal(rule: Rule, metrics: Sequence[Metric]) -> str:
    """Return what is wrong with a rule that fits none of a fleet's metrics."""
    named = [metric for metric in metrics if metric.name in rule.names]
    if named:
        cause = _misfit(rule, max(named, key=lambda metric: len(metric.name)))
    else:
        names = _listed(metric.name for metric in metrics)
        cause = f"no metric is called {rule.names[-1]!r}; there are {names}"
    return f"the rule {rule.text!r} fits nothing: {cause}"


# Whether it fires


def _key_events(counts: KeyCounts, words: str) -> Answer:
    """Return the events of all keys, or of those that begin with these words."""
    if not words:
        least, most = counts.every
        return Answer(least, least, most, 1, "")
    begins = re.compile(re.escape(words) + "($|[ :])")
    bounds = [own for key, own in counts.held.items() if begins.match(str(key))]
    least = sum(lower for lower, _ in bounds)
    # Any number of keys that it does not hold may begin so too.
    most = counts.every[1] if counts.rest else sum(upper for _, upper in bounds)
    return Answer(least, least, most, 1, "")


def _events(rule: Rule, metric: Metric) -> Answer | None:
    """Return the count or the rate of a counter, or of frequent keys."""
    part = rule.part(metric)
    rate: Rate | None = None
    if metric.keys:
        answer = _key_events(metric.keys, part)
        if metric.timed_keys:
            timed = _key_events(metric.timed_keys, part)
            rate = Rate(*(n / metric.seconds for n in (timed.value, timed.lower, timed.upper)))
    else:
        label = part or "None"
        answer, _, _, rate = next(row for row in metric.rows if str(row.answer.label) == label)
    if rule.stat != "rate":
        return replace(answer, stat=None)
    if not rate:
        return None
    pace = _PACES[rule.unit or "/h"]
    value, lower, upper = (each * pace for each in rate)
    unit = " ".join(filter(None, (metric.unit, _PACE_WORDS[pace])))
    return Answer(value, lower, upper, answer.level, "", stat="mean", unit=unit)


def _figure(rule: Rule, metric: Metric) -> Answer | None:
    """Return the figure that a rule is about, if the metric has data for it."""
    if metric.family in (COUNTS.name, COMMONEST.name):
        return _events(rule, metric)
    answers = [row.answer for row in metric.rows]
    if metric.family != VALUES.name:
        return answers[0]
    if rule.q is not None:
        return next(answer for answer in answers if answer.q is not None)
    if rule.stat == "count" and answers[0].count is not None:
        count = answers[0].count
        return Answer(count, count, answers[0].count_upper or count, 1, "")
    return next(answer for answer in answers if answer.stat == rule.stat)


def _fires(rule: Rule, metric: Metric, answer: Answer) -> bool:
    """Return whether the whole interval is past the limit."""
    if math.isnan(answer.value):
        return False
    if rule.sign.startswith(">"):
        return bool(_SIGNS[rule.sign](answer.lower, rule.limit))
    # No bound allows for periods that were never heard, and those may have had any number more.
    may_be_more = metric.missing and rule.stat in (None, "count", "rate", "sum")
    return not may_be_more and bool(_SIGNS[rule.sign](answer.upper, rule.limit))


def _sentence(rule: Rule, metric: Metric, answer: Answer) -> str:
    what = " ".join(filter(None, (rule.words, rule.stat)))
    digits = 3 if rule.stat == "rate" else None
    figure = estimate_text(answer, digits)
    if answer.lower < answer.upper and not answer.saturated:
        bounds, _, level = bounds_text(answer, digits).removesuffix(")").rpartition(" (")
        figure += f" ({bounds}, {level})"
    recently = f"in the last {pace_text(rule.seconds)} " if rule.seconds else ""
    return f'{metric.device} breaks the rule "{rule.text}": {recently}its {what} is {figure}.'


def broken(rule: Rule, metrics: Sequence[Metric], start: float | None) -> Iterator[Finding]:
    """Yield a finding for each device that breaks a rule. `start` is that of the rule's window."""
    named: set[str | None] = set()
    for metric in fitting(rule, metrics):
        answer = _figure(rule, metric)
        if answer and metric.device not in named and _fires(rule, metric, answer):
            named.add(metric.device)
            text = _sentence(rule, metric, answer)
            ending = f'{metric.device} no longer breaks the rule "{rule.text}".'
            yield Finding("rule", metric.device, metric.name, rule.text, text, ending, start)
