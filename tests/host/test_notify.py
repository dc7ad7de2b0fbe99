"""Telling the owner: by a webhook, and through Prometheus."""

import json
import subprocess
import time
from pathlib import Path

import odd_boards
from helpers import ROOT, effort, line, one_line
from javascript import from_debian
from serving import Running, eventually, fetch, samples
from tinytally import Tally
from tinytally.summary import Summary
from tinytally_host.commands.lookout import Lookout
from tinytally_host.findings import rules
from tinytally_host.findings.cases import Cases
from tinytally_host.findings.checking import Checkup
from tinytally_host.findings.finding import Finding
from tinytally_host.present.messages import message
from tinytally_host.present.targets import targets
from tinytally_host.query.query import Query
from tinytally_host.sources.frames import Dump
from tinytally_host.sources.messages import Delivery
from tinytally_host.store.collector import Collector
from webhook import SECRET, webhook

START = 1_800_000_000
FLAT = "battery min < 3.3 over 1h"


def board(name):
    tally = Tally(24, name)
    tally.track("battery", Summary(24, step=0.01))
    return tally


class Site:
    """A collector in virtual time, whose three boards report every ten minutes."""

    def __init__(self, path, url):
        self.now = START
        self.said = []
        self.volts = dict.fromkeys(("pump", "door", "gate"), 3.6)  # None for a silent board
        self._boards = {name: board(name) for name in self.volts}
        self._path = str(path)
        self._url = url
        self.start()

    def start(self):
        self.collector = Collector(self._path, self.said.append, clock=lambda: self.now)
        self.lookout = Lookout(self.collector, Query(), [rules.rule(FLAT)], targets([self._url]))

    def restart(self, away=0):
        self.collector.database.close()  # with no last words, as after a kill
        self.now += away
        self.start()
        self.look()

    def look(self):
        self.lookout.look(lambda delivery: self.collector.write([delivery]))

    def run(self, minutes):
        for _ in range(minutes // 10):
            self.now += 600
            for name, volts in self.volts.items():
                if volts:
                    self._boards[name]["battery"].add(volts)
                    dump = Dump(self._boards[name].to_bytes(), name, self.now)
                    self.collector.write([Delivery([dump])])
                    self._boards[name].reset()
            self.look()


def test_a_silent_board_and_a_flat_battery_are_each_told_once_also_across_restarts(tmp_path):
    with webhook() as hook:
        site = Site(tmp_path / "db", hook.url)
        site.run(60)
        site.restart(away=7200)  # in which no board was heard
        site.run(20)
        assert hook.messages == []
        site.volts |= {"pump": 3.1, "door": None}
        site.run(60)
        site.restart()
        site.run(30)
        flat, silent = hook.messages
        assert flat.startswith(f'pump breaks the rule "{FLAT}"')
        assert silent == "door has been silent for 40 minutes; it reported every 10 minutes."
        site.volts |= {"pump": 3.6, "door": 3.6}
        site.run(130)
        site.restart()
        assert hook.messages[2:] == [
            "door is heard again.",
            f'pump no longer breaks the rule "{FLAT}".',
        ]


def test_a_failed_message_is_tried_again_and_a_flat_battery_outlasts_its_boards_silence(tmp_path):
    with webhook() as hook:
        site = Site(tmp_path / "db", hook.url)
        site.run(30)
        hook.status = 500
        site.volts["pump"] = 3.1
        site.run(20)
        assert (hook.tries, site.collector.health()["status"]) == (2, "degraded")
        site.restart()
        hook.status = 200
        site.volts["pump"] = None
        site.run(150)
        assert [text.split()[1] for text in hook.messages] == ["breaks", "has"]
        assert site.collector.health()["status"] == "ok"
    assert SECRET not in str(site.said)
    assert SECRET.encode() not in b"".join(path.read_bytes() for path in tmp_path.iterdir())


def told(findings_at, minutes, last_heard=lambda minute: {"a": minute}):
    """Look once a minute. Return the minute and the text of each message."""
    cases = Cases(None, ["x"], ["r"], START)
    messages = []
    for minute in range(minutes):
        now = START + 60 * minute
        heard = {device: START + 60 * last for device, last in last_heard(minute).items()}
        cases.update(Checkup(now, findings_at(minute), dict.fromkeys(heard, 300), heard, ()))
        if news := cases.news("x", now):
            messages.append((minute, message(news, "x").body))
            cases.were_told("x", news, now)
    return messages


def finding(kind, device="a", is_clear=True):
    return Finding(kind, device, None, None, "begins", "ends", None, is_clear)


def test_a_finding_that_comes_and_goes_does_not_flap():
    def every(period, until):
        return lambda minute: [finding("losing")] * (minute < until and minute % period == 0)

    assert told(every(10, 100), 200) == [(0, "begins"), (106, "ends")]
    assert told(every(60, 600), 2100) == [
        (0, "begins"),
        (16, "ends"),
        (60, "begins"),
        (1981, "ends"),
    ]


def test_a_doubtful_statistical_finding_must_outlast_its_day():
    doubtful = [finding("odd", is_clear=False)]
    assert told(lambda minute: doubtful * (minute % 1000 > 0), 3000) == []
    assert told(lambda minute: doubtful, 1500) == [(1440, "begins")]
    assert told(lambda minute: [finding("odd")] * (minute == 3), 500) == [
        (3, "begins"),
        (364, "ends"),
    ]


def test_a_hundred_boards_that_fall_silent_together_make_one_message():
    def last_heard(minute):
        """Each reports every five minutes, at its own time, but for an hour's outage."""
        times = [own for own in range(-5, minute + 1) if not 10 <= own < 70]
        return {f"n{i:02}": max(own for own in times if own % 5 == i % 5) for i in range(100)}

    def silent(minute):
        return [
            finding("silent", n) for n, last in last_heard(minute).items() if minute - last > 15
        ]

    (_, begun), (_, ended) = told(silent, 120, last_heard)
    assert begun.startswith("100 boards are silent: n00, n01")
    assert ended.startswith("100 boards are heard again: ")


def test_a_healthy_fleet_is_seldom_told_of():
    months, days, boards = effort((1, 1, 12), (8, 30, 50))
    assert sum(odd_boards.notifications(seed, days, boards) for seed in range(months)) <= months


def flat_log(*names):
    now = int(time.time())
    log = ""
    for name in names:
        (tally := board(name))["battery"].add(3.1)
        log += f"{now} {line(tally)}"
    return log


def test_the_collector_notifies_and_goes_on_while_the_webhook_hangs(command):
    with webhook() as hook:
        hook.awake.clear()
        options = "--db=db", "--serve=0", f"--alert={FLAT}"
        with Running("collect", *options, env={"TINYTALLY_NOTIFY": hook.url}) as collector:
            fetch(collector.url, flat_log("pump").encode())
            eventually(lambda: hook.tries)
            assert fetch(collector.url, flat_log("door").encode())[0] == 200
            hook.awake.set()
            eventually(
                lambda: len(samples(collector.metrics(), "tinytally_finding", rule=FLAT)) == 2
            )
            assert collector.ended(stop=True) == 0
        assert [text.split()[0] for text in hook.messages] == ["pump"]
        assert SECRET not in collector.said
        for _ in range(2):  # as from cron
            assert (
                command("collect", "--db=db", f"--alert={FLAT}", "--notify", hook.url).status == 0
            )
        assert [text.split()[0] for text in hook.messages] == ["pump", "door"]
    command("forget", "db", "--device=pump", "--yes")
    assert b"pump" not in Path("db").read_bytes()


def test_the_collector_refuses_a_mistyped_rule_and_keeps_the_frames(command):
    Path("log").write_text(flat_log("pump"))
    result = command("collect", "log", "--db=db", "--alert=batery min < 3")
    assert (result.status, "there are battery" in result.err) == (2, True)
    assert "pump" in command("decode", "db").out


def test_a_test_message_and_no_url_is_ever_printed(command):
    with webhook() as hook:
        results = [command("notify", f"{hook.url}, {hook.url}2 {hook.url}3")]
        assert (results[0].status, len(hook.messages)) == (0, 3)
        hook.status = 403
        results.append(command("notify", hook.url))
    results.append(command("notify", f"nothing://{SECRET}"))
    results.append(command("check", "log", "--notify", hook.url))
    results.append(command("collect", "--db=db", "--notify", f"slack://{SECRET}"))
    assert [result.status for result in results] == [0, 1, 2, 2, 2]
    assert not any(SECRET in result.out + result.err for result in results)
    one_line(command("notify"), 2, "TINYTALLY_NOTIFY")


def test_the_rules_for_prometheus_fire_on_our_own_series(command):
    Path("log").write_text(flat_log("pump"))
    (sample,) = samples(command("export", "log", f"--alert={FLAT}").out, "tinytally_finding")
    real = ",".join(f'{name}="{text}"' for name, text in sample.labels.items())
    series = {
        f"tinytally_finding{{{real}}}": "1x5 stale",
        'tinytally_finding{finding="silent",device="a"}': "1x9",
        'tinytally_finding{finding="restarting",device="a"}': "1x9",
        'tinytally_finding{finding="losing",device="a",name="n"}': "1x9",
        'tinytally_finding{finding="odd",device="a",name="n"}': "1x300",
        'tinytally_finding_is_clear{finding="odd",device="a",name="n"}': "0x300",
        'tinytally_finding{finding="changed",name="n",upgrade="fw 1 to fw 2"}': "1x9",
        'tinytally_finding_is_clear{finding="changed",name="n",upgrade="fw 1 to fw 2"}': "1x9",
        'tinytally_findings{finding="odd"}': "1x9",
        "tinytally_collector_healthy": "1x5 0x5",
    }
    first = "BoardSilent BoardRestarting BoardLosingData RuleBroken FirmwareChanged"
    firing = {
        "5m": first,
        "40m": f"{first} CollectorUnwell",  # and the rule has been kept firing
        "23h": "FindingsMissing",
        "25h": "FindingsMissing BoardOdd",
    }
    expected = [
        {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": at,
            "exp_samples": [
                {"labels": f'{{alertname="Tinytally{name}"}}', "value": 1} for name in names.split()
            ],
        }
        for at, names in firing.items()
    ]
    inputs = [{"series": name, "values": values} for name, values in series.items()]
    test = {"interval": "5m", "input_series": inputs, "promql_expr_test": expected}
    files = [str(ROOT / "monitoring" / "rules.yml")]
    suite = {"rule_files": files, "evaluation_interval": "5m", "tests": [test]}
    Path("suite.yml").write_text(json.dumps(suite))
    promtool = from_debian("promtool") / "usr/bin/promtool"
    done = subprocess.run([promtool, "test", "rules", "suite.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
