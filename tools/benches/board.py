"""The speed of updates on MicroPython. The scripts that take the times are in tools/onboard."""

from __future__ import annotations

import math
from pathlib import Path

from benches.timing import Setting
from measure import heading, on_board, row

ROOT = Path(__file__).parents[2]


def _beside_the_textbook(micropython: str | None, rounds: int) -> None:
    with_viper = on_board(micropython, "speed", rounds)
    as_bytecode = dict(on_board(micropython, "speed", 1 + rounds // 10, viper=False))
    heading(
        "One update",
        "ns",
        "Speed over textbook",
        "The same for an update that does nothing",
        "Cost in empty calls",
        "Batch over textbook",
        "Bytecode over textbook",
    )
    for name, ns in with_viper:
        ratios = (
            ns["textbook"] / ns["ours"],
            ns["textbook"] / ns["least"],
            ns["ours"] / ns["empty"],
            ns["textbook"] / ns["batch"],
            as_bytecode[name]["textbook"] / as_bytecode[name]["ours"],
        )
        row(name, f"{ns['ours']:.0f}", *(f"{ratio:.3g}" for ratio in ratios))


def _beside_the_other(setting: Setting, rounds: int) -> None:
    """Time both checkouts in turn, since the machine's speed drifts."""
    assert setting.other
    best: dict[tuple[str, str, bool], float] = {}
    for _ in range(1 if setting.quick else 5):
        for is_other in False, True:
            device = (setting.other if is_other else ROOT) / "shared" / "tinytally"
            for viper in True, False:
                own_rounds = 1 + rounds // (5 if viper else 40)
                script = "speed", own_rounds
                for name, ns in on_board(setting.micropython, *script, viper=viper, device=device):
                    timed = {"viper": "ours", "batch": "batch"} if viper else {"bytecode": "ours"}
                    for form, contestant in timed.items():
                        key = name, form, is_other
                        best[key] = min(ns[contestant], best.get(key, math.inf))
    heading("Speed over the other checkout", "One update", "A batch", "In bytecode")
    for name in dict.fromkeys(name for name, _, _ in best):
        forms = "viper", "batch", "bytecode"
        row(name, *(f"{best[name, form, True] / best[name, form, False]:.2f}" for form in forms))


def run(setting: Setting) -> None:
    rounds = 1 if setting.quick else 40
    _beside_the_textbook(setting.micropython, rounds)
    if setting.other:
        _beside_the_other(setting, rounds)
    heading("One update", "Cost in empty calls")
    for name, calls in on_board(setting.micropython, "speed.costs", rounds):
        row(name, f"{calls:.3g}")
    heading("A monitor with nothing due", "Cost in empty calls", "Bytes allocated")
    for name, calls, allocated in on_board(setting.micropython, "polls", rounds):
        row(name, f"{calls:.3g}", allocated)
    heading("The slowest update", "Empty calls")
    for name, calls in on_board(setting.micropython, "slowest", 5 * rounds):
        row(name, f"{calls:,.0f}")
