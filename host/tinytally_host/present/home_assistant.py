"""A fleet as the retained MQTT messages from which Home Assistant makes its devices and sensors."""

from __future__ import annotations

import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from tinytally import __version__
from tinytally_host.answer import Answer
from tinytally_host.findings.checking import Checkup
from tinytally_host.findings.finding import Finding
from tinytally_host.grammar import iso
from tinytally_host.query.lifetimes import Lifetime
from tinytally_host.query.rows import Metric
from tinytally_host.query.versions import version_in
from tinytally_host.query.watch import Snapshot
from tinytally_host.words.answers import part_in
from tinytally_host.words.text import printable

DISCOVERY = "homeassistant/device/tinytally_"
STATES = "tinytally_home_assistant/"
_MOST_SLOTS = 32  # of one counter, which get a sensor each
_WITH_LIFETIMES = frozenset({"counter", "morris"})
_VITALS = "boots", "uptime_s", "heap_free", "sends", "wifi_rssi"
_UNITS = {"us": "μs", "µs": "μs", "m3": "m³"}  # as Home Assistant spells them
# Its device classes, each with the units that can mean nothing else.
_MEASURED = {
    "temperature": "°C °F K",
    "voltage": "V mV",
    "current": "A mA",
    "power": "W kW",
    "pressure": "Pa hPa kPa bar mbar",
    "signal_strength": "dBm",
    "duration": "μs ms s min h",
    "data_size": "B kB",
    "illuminance": "lx",
    "frequency": "Hz",
}
_COUNTED = {"energy": "Wh kWh"}

# By a sensor's key: the total that was last shown, and what is added to the count to give that.
Totals = dict[str, tuple[float, float]]


def key_of(*names: object) -> str:
    """Return a word for topics and templates, in which a user's own text cannot stand."""
    return "k" + hashlib.sha256(repr(names).encode()).hexdigest()[:12]


class _Sensor(NamedTuple):
    metric: str
    part: str  # a slot, a quantile or a statistic; or nothing
    unit: str | None
    is_total: bool
    value: float | None
    more: Mapping[str, object]  # its attributes

    @property
    def key(self) -> str:
        return key_of(self.metric, self.part, self.unit, self.is_total)


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _measured(metric: Metric, part: str, answer: Answer) -> _Sensor:
    bounds = {"lower": _finite(answer.lower), "upper": _finite(answer.upper), "level": answer.level}
    return _Sensor(metric.name, part, answer.unit, False, _finite(answer.likely), bounds)


def _of_the_present(metric: Metric) -> Iterator[_Sensor]:
    """Yield the sensors that show a metric's present period."""
    answers = [row.answer for row in metric.brief]
    if metric.family == "commonest":
        keys = {printable(answer.key): answer.value for answer in answers if answer.key is not None}
        most = max(keys.values(), default=0)
        yield _Sensor(metric.name, "commonest", metric.unit, False, most, {"keys": keys})
        return
    for answer in answers[:_MOST_SLOTS]:
        if answer.stat == "last":
            yield _measured(metric, "", answer)
        elif answer.stat not in ("count", "sum"):
            yield _measured(metric, part_in(metric, answer), answer)


def _totals(metric: Metric, events: Mapping[int | str | None, float]) -> Iterator[_Sensor]:
    """Yield a total for each slot. One that has never counted has 0."""
    for answer, *_ in metric.rows[:_MOST_SLOTS]:
        count = events.get(answer.label, 0)
        yield _Sensor(metric.name, part_in(metric, answer), metric.unit, True, count, {})


def _sensors(metrics: Sequence[Metric], lifetimes: Sequence[Lifetime]) -> Iterator[_Sensor]:
    events = {(own.name, own.unit): own.events for own in lifetimes}
    for metric in metrics:
        if _WITH_LIFETIMES.issuperset(metric.kinds):
            yield from _totals(metric, events.get((metric.name, metric.unit), {}))
        else:
            yield from _of_the_present(metric)


def _never_falling(sensor: _Sensor, totals: Totals) -> _Sensor:
    """Home Assistant takes a fall for a new meter. So when old frames go, the total goes on."""
    count = sensor.value or 0
    shown, added = totals.get(sensor.key, (0, 0))
    added = max(added, shown - count)
    totals[sensor.key] = count + added, added
    return sensor._replace(value=count + added)


def _device_class(sensor: _Sensor, unit: str | None) -> str | None:
    classes = _COUNTED if sensor.is_total else _MEASURED
    return next((name for name, units in classes.items() if unit in units.split()), None)


class Fleet:
    """The topics of one collector's fleet. `own` tells it from another's on the same broker."""

    def __init__(self, own: str) -> None:
        self._own = own
        self.status_topic = f"{STATES}{own}/status"

    def topics(self, key: str) -> tuple[str, str]:
        """Return a device's topics: that of its description, and that of its state."""
        return f"{DISCOVERY}{self._own}/{key}/config", f"{STATES}{self._own}/{key}"

    def _component(self, device: str, key: str, platform: str, name: str) -> dict[str, Any]:
        unique = f"tinytally_{self._own}_{key_of(device)}_{key}"
        return {
            "platform": platform,
            "name": printable(name),
            "unique_id": unique,
            "value_template": f"{{{{ value_json.{key}.value }}}}",
            "json_attributes_topic": self.topics(key_of(device))[1],
            "json_attributes_template": f"{{{{ value_json.{key}.more | tojson }}}}",
            "availability": [{"topic": self.status_topic}],
        }

    def _described(self, device: str, sensor: _Sensor) -> dict[str, Any]:
        name = f"{sensor.metric} {sensor.part}".rstrip()
        found = self._component(device, sensor.key, "sensor", name)
        found["state_class"] = "total_increasing" if sensor.is_total else "measurement"
        heard = {
            "topic": self.topics(key_of(device))[1],
            "value_template": "{{ value_json.board }}",
        }
        found["availability"].append(heard)
        found["availability_mode"] = "all"
        unit = _UNITS.get(sensor.unit or "", sensor.unit)
        if unit:
            found["unit_of_measurement"] = printable(unit)
        if device_class := _device_class(sensor, unit):
            found["device_class"] = device_class
        if sensor.is_total or sensor.more.get("level", 1) != 1:  # so it is a count
            found["suggested_display_precision"] = 0
        if sensor.metric in _VITALS:
            found["entity_category"] = "diagnostic"
        return found

    def _description(self, metrics: Sequence[Metric], sensors: Sequence[_Sensor]) -> dict[str, Any]:
        device = str(metrics[0].device)
        components = {sensor.key: self._described(device, sensor) for sensor in sensors}
        components["problem"] = self._component(device, "problem", "binary_sensor", "problem")
        components["problem"]["device_class"] = "problem"
        components["heard"] = self._component(device, "heard", "sensor", "last heard")
        components["heard"] |= {"device_class": "timestamp", "entity_category": "diagnostic"}
        about = {
            "identifiers": [f"tinytally_{self._own}_{key_of(device)}"],
            "name": printable(device),
        }
        newest = max(metrics, key=lambda metric: metric.time or 0)
        if version := version_in(newest.tags):
            about["sw_version"] = printable(version.value)
        return {
            "device": about,
            "origin": {"name": "tinytally", "sw_version": __version__},
            "state_topic": self.topics(key_of(device))[1],
            "components": components,
        }

    def messages(
        self, snapshot: Snapshot, checkup: Checkup, totals: defaultdict[str, Totals]
    ) -> dict[str, str]:
        """Return the payload for each topic. `totals` has each device's, and is updated."""
        metrics = defaultdict[str, list[Metric]](list)
        lifetimes = defaultdict[str, list[Lifetime]](list)
        findings = defaultdict[str | None, list[Finding]](list)
        for metric in snapshot.present:
            metrics[str(metric.device)].append(metric)
        for lifetime in snapshot.lifetimes:
            lifetimes[lifetime.device].append(lifetime)
        for finding in checkup.findings:
            findings[finding.device].append(finding)
        found = {}
        for device, own in metrics.items():
            sensors = [
                _never_falling(sensor, totals[key_of(device)]) if sensor.is_total else sensor
                for sensor in _sensors(own, lifetimes[device])
            ]
            state = _state(sensors, findings[device], checkup.last_heard.get(device))
            description_topic, state_topic = self.topics(key_of(device))
            found[state_topic] = json.dumps(state)
            found[description_topic] = json.dumps(self._description(own, sensors))
        return found


def _state(
    sensors: Sequence[_Sensor], findings: Sequence[Finding], heard: float | None
) -> dict[str, object]:
    state: dict[str, object] = {own.key: {"value": own.value, "more": own.more} for own in sensors}
    rows = [finding.record() for finding in findings]
    state["problem"] = {"value": "ON" if rows else "OFF", "more": {"findings": rows}}
    state["heard"] = {"value": iso(heard), "more": {}}
    state["board"] = "offline" if any(own.kind == "silent" for own in findings) else "online"
    return state
