"""Write docs/reference.md from the docstrings: `python tools/make_reference.py`.

A name is public if it is listed here, or is a method or property of a class that is.
"""

from __future__ import annotations

import inspect
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tinytally_host
from tinytally._load import KINDS
from tinytally._sketch import Sketch
from tinytally.counters import CoinCounter

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"

HEAD = """\
# Reference

This page has every public name. Any other name may change from one release to the next.
`tinytally COMMAND --help` describes each command. `python tools/make_reference.py` writes this page
from the docstrings, so edit those and not the page.
"""

# Each section's names. Those in RETURNED are only given to the user, who never imports them.
SECTIONS = {
    "Monitoring a program": [
        "tinytally.monitor:Monitor",
        "tinytally.mqtt:MQTT",
        "tinytally.http:HTTP",
        "tinytally.radio:Packets",
        "tinytally.radio:TooLongError",
    ],
    "Sketches": [
        "tinytally._sketch:Sketch",
        "tinytally.counters:Counter",
        "tinytally.summary:Summary",
        "tinytally.histogram:Histogram",
        "tinytally.frequent:Frequent",
        "tinytally.legions:Legions",
        "tinytally.recent:Recent",
        "tinytally.hll:HyperLogLog",
        "tinytally.counters:Morris",
        "tinytally.counters:MCounter",
        "tinytally.counters:CoinCounter",
        "tinytally.counters:LongestRun",
    ],
    "Tallies and stores": [
        "tinytally:Tally",
        "tinytally.link:Link",
        "tinytally.files:FileStore",
        "tinytally.journal:JournalStore",
        "tinytally.rtc:RTCStore",
        "tinytally.nvm:NVMStore",
        "tinytally._store:Outcome",
    ],
    "On the host": [
        *(f"tinytally_host:{name}" for name in sorted(tinytally_host.__all__, key=str.lower)),
        "tinytally_host.sources.frames:Frame",
    ],
    "In pytest": [
        "tinytally_host.sim.board:Board",
        "tinytally_host.sim.boards:Boards",
        "tinytally_host.sim.broker:Broker",
        "tinytally_host.sim.collector:LiveCollector",
    ],
}
RETURNED = {"Sketch", "Outcome", "Frame", "Board", "Boards", "Broker", "LiveCollector"}


def _described(name: str, thing: Any) -> str:
    """Return the thing's own docstring, with its indented examples fenced."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text:
        raise SystemExit(f"{name} is public, so it needs a docstring")

    def fenced(example: re.Match[str]) -> str:
        return f"\n\n```text\n{inspect.cleandoc(example[0]).strip()}\n```"

    return re.sub(r"\n(\n {4}.*)+", fenced, text)


def _call(name: str, function: Any) -> str:
    """Return a call with its defaults, and without the types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    text = re.sub(r"<class '(\w+)'>", r"\1", f"{name}{inspect.Signature(parameters)}")
    return re.sub(r"<function .* at \w+>", "...", text)


def _members(kind: type) -> dict[str, Any]:
    """Return a class's public methods and properties, less those that every sketch has."""
    members = {}
    for owner in reversed(kind.__mro__):
        if owner.__module__ != "builtins" and (owner is not Sketch or kind is Sketch):
            for name in vars(owner):
                member = getattr(kind, name)
                if name[0] != "_" and (inspect.isfunction(member) or type(member) is property):
                    members[name] = member
    return members


def _entry(path: str) -> Iterator[str]:
    module, _, name = path.partition(":")
    thing = pkgutil.resolve_name(path)
    is_class = inspect.isclass(thing)
    yield f"### {name}\n"
    if name not in RETURNED:
        lines = [f"from {module} import {name}"]
        if not (is_class and issubclass(thing, Exception)):
            lines.append(_call(name, thing))
        yield "\n".join(["```text", *lines, "```\n"])
    yield _described(name, thing) + "\n"
    if is_class and (members := _members(thing)):
        for member_name, member in members.items():
            title = member_name if type(member) is property else _call(member_name, member)
            text = " ".join(_described(f"{name}.{member_name}", member).split())
            yield f"- **`{title}`** {text}"
        yield ""


def page() -> str:
    """Return the text that docs/reference.md should have."""
    listed = {path for paths in SECTIONS.values() for path in paths}
    kinds = (f"tinytally.{path.replace('.', ':')}" for path in KINDS if path[0] != "_")
    new_kinds = [path for path in kinds if path not in listed]
    CoinCounter(1)  # the coin counters get their `increment` when the first is made
    parts = [HEAD]
    for heading, paths in SECTIONS.items():
        parts.append(f"## {heading}\n")
        for path in paths + new_kinds if heading == "Sketches" else paths:
            parts.extend(_entry(path))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page())
