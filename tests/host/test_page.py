"""The page in a real browser: saved and offline, and live."""

import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import sample_fleet
from helpers import ROOT, gate, holding, line, records, stamped
from serving import Running, eventually, fetch
from tinytally import Tally
from tinytally.counters import Counter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally_host import Answer
from tinytally_host.device.sketches import note
from tinytally_host.words.answers import part_text
from tinytally_host.words.figures import figure

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
LINES = (
    "[...document.querySelectorAll('.js-plotly-plot')].map(p => p.data.filter(t => t.hovertext))"
)
expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    """It may ask for nothing but files and loopback, and may raise no error or dialog."""
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=next(found, None), args=QUIET)
        page, faults, requests = browser.new_page(), [], []
        for event in "dialog", "pageerror":
            page.on(event, lambda what: faults.append(what))
        page.on("request", lambda request: requests.append(request.url))
        yield page
        browser.close()
    assert faults == []
    assert all(url.startswith(("file:", "http://127.0.0.1:")) for url in requests)


def settled(page):
    expect(page.locator("body")).not_to_have_class("stale")
    assert page.evaluate("document.body.scrollWidth <= innerWidth")
    return page


@pytest.fixture
def saved(command, page):
    def show(log):
        Path("log").write_text(log)
        command("report", "log", "-o", "page.html", "--zone=UTC")
        page.context.set_offline(True)
        page.goto(Path("page.html").resolve().as_uri())
        return settled(page)

    return show


def tiles(page):
    return page.evaluate(
        "[...document.querySelectorAll('.tile[data-part]')].map(({dataset: d}) => "
        "[d.part, +d.value, +d.lower, +d.upper]).sort()"
    )


def decoded(command, *args):
    def part(row):
        return part_text(
            Answer(0, 0, 0, 1, "", **{k: row.get(k) for k in ("slot", "slot_name", "q")})
        )

    rows = records(command("decode", "log", "--json", "--zone=UTC", *args))
    return [[part(row), row["value"], row["lower"], row["upper"]] for row in rows]


@pytest.mark.parametrize("live", [False, True])
def test_each_control_gives_the_numbers_of_decode(command, page, saved, live):
    now = int(time.time()) - 600
    log = sample_fleet.log(12, days=3, start=now - 3 * 86_400)
    since = f"--since={now - 86_400 + 300 * live}"

    def same(*args):
        assert sorted(tiles(settled(page))) == sorted(decoded(command, *args))

    Path("log").write_text(log)
    with Running("collect", "log", "--db=db", "--serve=0", "--zone=UTC") as collector:
        if live:
            collector.metrics()
            page.goto(collector.url)
            same("--by=fleet", since)
            page.select_option("[name=window]", "all")
        else:
            saved(log)
        same("--by=fleet")
        page.select_option("[name=window]", "24h")
        same("--by=fleet", since)
        _, quantiles, timeouts, *_ = page.evaluate(LINES)
        hours = decoded(command, "--by=fleet", "--per=1h", since)
        for trace in *quantiles, *timeouts:
            assert trace["y"] == [value for part, value, *_ in hours if part == trace["name"]]
        assert [trace["name"] for trace in quantiles] == ["median", "p90", "p99"]
        page.select_option("[name=by]", "tag:fw")
        same("--by=tag:fw", since)
        page.select_option("[name='tag:site']", "site=south")
        same("--by=tag:fw", "--tag=site=south", since)
        page.goto(page.url)  # the address is all that a view needs
        page.reload()
        same("--by=tag:fw", "--tag=site=south", since)
        page.click("#devices summary")
        page.fill("#find", "door-7")
        expect(page.locator("#devices tr")).to_have_count(2)
        page.click("#devices a")
        same("--by=fleet", "--device=door-7", since)
        page.go_back()
        same("--by=tag:fw", "--tag=site=south", since)


def test_what_needs_attention_comes_first(saved):
    (full := Morris(1, 3, 20)).increment(0, 10**9)
    note(lossy := Counter(4), 0, 12)
    loop = "".join(line(holding("loop", n=Counter(4))) for _ in range(5))
    log = line(holding("hot", bank=full)) + line(holding("lossy", n=lossy)) + loop
    page = saved(sample_fleet.log(12) + log + line(gate())[:99])
    text = page.locator("#attention").text_content()
    for words in (
        r"Gone silent 1door-2 for 2 days",
        r"Restarting 1loop 4 times",
        r"lossy 12 events were dropped from n",
        r"bank \[0\]: saturated",
        r"Changed from fw 1.2 to 1.3.*scan_ms p99[^A-Z]*HIGHER, 2.\d times",
        r"damaged: log:",
    ):
        assert re.search(words, text), words


def test_an_idle_board_can_go_silent_and_whole_periods_are_called_so(saved):
    idle, busy = line(holding("idle", n=Counter(4))), holding("busy", codes=Frequent(32))
    lines = []
    for step in range(60):
        busy["codes"].add(7)
        lines += [idle if step < 30 else "\n", line(busy)]
    page = saved(stamped(lines, 300))
    assert "idle for 5 hours; it reported every 10 minutes" in page.locator(".alarm").inner_text()
    page.select_option("[name=window]", "1h")
    assert "exact; of whole periods, from the start" in settled(page).locator(".tile").inner_text()


def test_one_device_on_a_phone_and_a_hover(saved, page):
    page.set_viewport_size({"width": 375, "height": 700})
    saved(sample_fleet.log(1))
    assert "No board is silent" in page.locator("#attention").inner_text()
    bar = page.locator("figure", has_text="timeout").locator(".point").first
    bar.scroll_into_view_if_needed()
    bar.hover(force=True)
    expect(page.locator(".hovertext")).to_contain_text(re.compile(r"timeout \d+exactthe start to"))


def test_a_thousand_devices(saved):
    page = saved(sample_fleet.log(1000, days=1, dumps=1))
    page.click("#devices summary")
    expect(page.locator("#devices tr")).to_have_count(201)
    page.fill("#find", "door-999")
    page.click("#devices a")
    assert len(tiles(settled(page))) > 3


def test_a_lone_point_and_its_bar_keep_the_scale_of_their_step(saved):
    page = saved(sample_fleet.log(3, days=1, dumps=1))
    plots = page.evaluate("""[...document.querySelectorAll('.js-plotly-plot')].map(p => ({
        span: p.layout.xaxis.range.map(p._fullLayout.xaxis.r2l).reduce((a, b) => b - a),
        bars: p.data.flatMap(t => t.width || [])}))""")
    assert min(plot["span"] for plot in plots) >= 60_000
    assert {round(plot["span"] / bar, 1) for plot in plots for bar in plot["bars"]} == {7.5}


def test_a_log_with_no_times_is_charted_by_period(saved):
    tally, log = holding(n=Counter(4)), ""
    for day, count in ("mon", 3), ("tue", 5):
        tally.reset(day)
        tally["n"].increment(0, count)
        log += line(tally)
    (((trace,),),) = [saved(log).evaluate(LINES)]
    assert (trace["x"], trace["y"]) == (["mon", "tue"], [3, 5])


def test_markup_in_names_and_tags_stays_text(saved):
    names = [
        "<script>alert(1)</script>",
        "</svg><img src=x>",
        "<a href='x'>%{y}</a>",
        "\x1b[2J",
        "<!--",
    ]
    tallies = [Tally(999, name, name, tags={"<b>": name, "fw": name}) for name in names]
    for tally in tallies:
        tally.track(names[0], Counter(20, names=names)).increment_many(range(5))
        tally.track(names[1], Frequent(200, 32, str)).add(names[1])
        tally.track(names[2], Histogram(32)).add(1)
    page = saved(stamped(map(line, tallies)))
    page.click("#devices summary")
    for by in "tag:<b>", "device":
        page.select_option("[name=by]", by)
        settled(page).locator(".point").first.hover(force=True)
        assert not page.locator("main script, img, svg a, label b").count()
        assert names[2] in page.locator(".legend").text_content()
    assert names[0] in page.locator(".sketch h2").first.inner_text()
    page.locator("#devices a", has_text="img").click()
    expect(page.locator("h1")).to_have_text(f"Fleet / {names[1]}")
    assert tiles(settled(page))


def test_an_empty_page_says_how_to_connect_and_fills_by_itself(command, page):
    with Running("collect", "--db=db", "--serve=0") as collector:
        page.goto(collector.url)
        expect(page.locator("#empty")).to_contain_text("tinytally collect mqtt://")
        (tally := holding(n=Counter(4)))["n"].increment(0, 41)
        fetch(collector.url, tally.to_bytes())
        expect(page.locator(".tile b")).to_have_text("41")
    expect(page.locator("#trouble")).to_contain_text("not up to date")


@pytest.mark.parametrize(
    ("answer", "texts"),
    [
        (Answer(19781.3, 18376, 21270, 0.95, ""), ("20,000", "18,000 to 22,000 (95%)")),
        (Answer(-65.047, -65.402, -64.696, 1, "", q=0.5), ("-65.0", "-65.5 to -64.6 (certain)")),
        (Answer(3.2, 3, 4, 0.95, ""), ("3", "3 to 4 (95%)")),
        (Answer(123_456, 123_456, 123_456, 1, "exact"), ("123,456", "exact")),
    ],
)
def test_no_more_digits_than_the_bounds_support(answer, texts):
    assert figure(answer) == texts


def test_the_demo_fleet_shows_a_change_and_ends_with_ctrl_c():
    command = sys.executable, ROOT / "tools" / "demo_fleet.py"
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = demo.stdout.readline().split()[-1]
            eventually(lambda: '"devices_a": 7, "devices_b": 7' in fetch(url + "view")[1])
            assert "HIGHER" in fetch(url + "view")[1]
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
    with pytest.raises(OSError, match="refused"):
        fetch(url)
