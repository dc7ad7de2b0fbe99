"""The page in a real browser: saved and offline, and live."""

import csv
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import agreement
import awkward_fleet
import javascript
import sample_fleet
from helpers import ROOT, effort, gate, holding, line, records, stamped
from serving import Running, eventually, fetch
from tinytally import Tally
from tinytally.counters import Counter
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally_host import Answer, cli, compare, grammar
from tinytally_host.words.figures import figure, in_words

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
NOW = 1_780_000_000
RULE = "temp max > 31"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=next(found, None), args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """It may ask for nothing but files and loopback, and may raise no error or dialog."""
    page, faults, requests = browser.new_page(), [], []
    for event in "dialog", "pageerror":
        page.on(event, lambda what: faults.append(what))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.context.close()
    assert faults == []
    assert all(url.startswith(("file:", "blob:", "http://127.0.0.1:")) for url in requests)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """The database of the awkward fleet."""
    folder = tmp_path_factory.mktemp("awkward")
    (folder / "log").write_text(awkward_fleet.log(NOW))
    cli.main(["collect", str(folder / "log"), f"--db={folder / 'db'}"])
    return str(folder / "db")


@pytest.fixture
def live(awkward, page):
    """Gives a function that opens an address of the awkward fleet's live page."""
    with agreement.serving(awkward, NOW, [RULE]) as server:
        yield lambda address="": page.goto(server.url + "/" + address) and settled(page)
        page.goto("about:blank")


def settled(page):
    page.wait_for_selector("body:not(.loading)")
    assert page.evaluate("document.body.scrollWidth <= innerWidth")
    return page


def chosen(page, name, value):
    page.select_option(f"[name='{name}']", value)
    return settled(page)


def offered(page, name):
    return page.eval_on_selector_all(f"[name='{name}'] option", "all => all.map(o => o.value)")


def plots(page):
    """The data and the layout of each chart, once all have been near the screen."""
    return page.evaluate("""[...document.querySelectorAll('.plot')].map((node) => {
        node.scrollIntoView();
        drawPlots(() => {}, false);
        return {name: node.closest('section').dataset.name, data: node.data, layout: node.layout};
    }).filter((plot) => plot.data)""")


@pytest.fixture
def saved(command, page):
    def show(log, *options):
        Path("log").write_text(log)
        command("report", "log", "-o", "page.html", "--zone=UTC", *options)
        page.context.set_offline(True)
        page.goto(Path("page.html").resolve().as_uri())
        return settled(page)

    return show


def tiles(page):
    """Each figure's numbers, by its group, its metric and its part."""
    found = page.evaluate("""[...document.querySelectorAll('.tile[data-part]')].map((tile) => [
        tile.closest('.group').dataset.label, tile.closest('section').dataset.name,
        tile.dataset.part, ...['value', 'lower', 'upper', 'rate'].map(
            (field) => field in tile.dataset ? +tile.dataset[field] : null)])""")
    return {tuple(row[:3]): row[3:] for row in found if "key" not in row[2] and row[2] != "(none)"}


def part_of(row):
    return "" if (row["name"], row.get("slot")) == ("events", 0) else agreement.part_of(row)


def label_of(row, by):
    name = by.removeprefix("tag:")
    if by == "device" or not by:
        return row["device"] if by else ""
    return f"{name} {row['tags'][name]}" if name in row.get("tags", {}) else f"no {name}"


def same_as_the_commands(page, command, database, window, by="", filters=()):
    since = [] if window == "all" else [f"--since={NOW - grammar.span(window):.0f}"]
    rows = records(command("decode", database, "--json", f"--by={by or 'fleet'}", *since, *filters))
    expected = {
        (label_of(row, by), row["name"], part_of(row)): row
        for row in rows
        if row.get("stat") not in ("sum", "others")
    }
    shown = tiles(page)
    assert shown.keys() == expected.keys(), page.url
    for key, row in expected.items():
        assert shown[key][:3] == [row["value"], row["lower"], row["upper"]], (page.url, key)
        assert "rate" not in row or shown[key][3] == pytest.approx(3600 * row["rate"])
    if not by:
        options = *since, f"--until={NOW}", f"--alert={RULE}", *filters
        findings = [row["text"] for row in records(command("check", database, "--json", *options))]
        assert page.locator(".sentence").all_text_contents() == findings, page.url
        assert not page.locator(".calm").count() or (rows and not findings)
    assert rows or "Nothing was heard in this window" in page.inner_text("main")
    assert rows or not by, "a grouping that is offered leads to nothing"


@pytest.mark.parametrize("is_live", [False, True])
def test_every_choice_gives_the_rows_of_decode_and_of_check(command, page, awkward, live, is_live):
    if is_live:
        live()
    else:
        command("report", awkward, "-o", "page.html", f"--alert={RULE}")
        settled(page.goto(Path("page.html").resolve().as_uri()) and page)
    page.add_script_tag(content="drawPlots = () => {}")  # the next test is of the charts
    every = [name for name in offered(page, "window") if name != "span"]
    assert set(every) >= {"1h", "24h", "all"}
    for window in every:
        # CI tries every window, and in one of them a few choices of each sort. `--long` tries all.
        is_searched = effort(window == "24h", True)
        most = effort(1, None) if is_live else effort(2, None)
        chosen(page, "window", window)
        pairs = [("tag:fw", "fw=1.3"), ("tag:site", "site=south")]
        singles = [(name, tag) for name, _ in pairs for tag in offered(page, name) if tag]
        assert ("tag:site", "site=dead") in singles
        for choices in (
            [[], pairs, *([one] for one in singles[::-1][:most])] if is_searched else [[]]
        ):
            for name, tag in choices:
                chosen(page, name, tag)
            filters = [f"--tag={tag}" for _, tag in choices]
            groupings = offered(page, "by") or [""]
            for by in reversed(groupings if is_searched else groupings[:1]):
                if offered(page, "by"):
                    chosen(page, "by", by)
                same_as_the_commands(page, command, awkward, window, by, filters)
            for name, _ in choices:
                chosen(page, name, "")
        if not page.locator("#devices tr").count():
            page.click("#devices summary")
        for device in list(awkward_fleet.BOARDS)[:most] if is_searched else ():
            page.locator("#devices a", has_text=device).click()
            same_as_the_commands(
                settled(page), command, awkward, window, "", [f"--device={device}"]
            )
            page.go_back()
            settled(page)
    page.click("#compare summary")
    chosen(page, "a", "site=south")
    chosen(page, "b", "site=north")
    since = [] if window == "all" else [f"--since={NOW - grammar.span(window):.0f}"]
    rows = records(command("compare", awkward, "--json", "-a=site=south", "-b=site=north", *since))
    cells = page.locator("#compare td").all_text_contents()
    assert cells == [text for row in rows for text in in_words(row)]


def test_the_charts_have_the_window_their_names_and_lasting_colours(command, awkward, live):
    page = live("?by=site")
    drawn = plots(page)
    hours = command(
        "decode", awkward, "--json", "--by=tag:site", "--per=1h", f"--since={NOW - 86400}"
    )
    p99s = [row for row in records(hours) if (row["name"], row.get("q")) == ("loop", 0.99)]
    *_, of_p99, distribution = (plot["data"] for plot in drawn if plot["name"] == "loop")
    lines = {trace["name"]: trace for trace in of_p99 if "name" in trace}
    assert list(lines) == ["site late", "site north", "site south", "no site"]
    for name, trace in lines.items():
        assert trace["y"] == [row["likely"] for row in p99s if label_of(row, "tag:site") == name]
    assert [trace["name"] for trace in distribution] == list(lines)
    axes = {tuple(p["layout"]["xaxis"]["range"]) for p in drawn if p["layout"]["dragmode"]}
    assert [len(axes), *(end[11:] for end in min(axes))] == [
        1,
        *[time.strftime("%H:%M", time.localtime(NOW + s)) for s in (0, 59)],
    ]
    colours = {name: trace["line"]["color"] for name, trace in lines.items()}
    assert len(set(colours.values())) == 4
    traces = [own for plot in plots(chosen(page, "tag:fw", "fw=1.3")) for own in plot["data"]]
    lines = [own for own in traces if "name" in own and "line" in own]
    assert {own["name"]: own["line"]["color"] for own in lines}.items() < colours.items()


def test_a_drag_chooses_a_span_and_a_figure_can_be_had_as_csv(command, awkward, live):
    page = live()
    plot = page.locator("[data-name=events] .plot")
    plot.scroll_into_view_if_needed()
    box = plot.locator(".nsewdrag").bounding_box()
    for place, press in (0.25, page.mouse.down), (0.75, page.mouse.up):
        page.mouse.move(box["x"] + place * box["width"], box["y"] + 50, steps=3)
        press()
    expect(page.locator("[name=window]")).to_have_value("span")
    since, until = (settled(page).input_value(f"#{end}") for end in ("since", "until"))
    assert abs(grammar.moment(since, None, NOW) - (NOW - 18 * 3600)) < 600
    page.focus("#since")
    page.keyboard.type("0")  # which is no time yet
    page.fill("#since", since := since[:-2] + "00")
    page.press("#since", "Enter")
    page.wait_for_url(re.compile("00&until"))
    options = "--by=fleet", "--name=events", f"--since={since}", f"--until={until}"
    (row,) = records(command("decode", awkward, "--json", *options))
    with settled(page).expect_download() as download:
        page.click("[data-name=events] button")
    with open(download.value.path(), encoding="utf-8-sig") as file:
        whole, *steps = (int(own["value"]) for own in csv.DictReader(file))
    assert whole == sum(steps) == row["value"] == tiles(page)["", "events", ""][0]


def test_a_devices_page_and_the_way_back(live):
    page = live("?tag=site=north")
    page.click("#devices summary")
    page.fill("#find", "odd")
    expect(page.locator("#devices tbody tr")).to_have_count(2)
    page.evaluate("scrollTo(0, 120)")
    for go_back in page.go_back, page.locator("h1 a").click:
        page.locator("#devices a", has_text="north-2").click()
        text = settled(page).inner_text("main")
        assert re.search(r"Last heard\s+2026.*site=north.*0 restarts", text, re.S)
        assert re.search(r"temp mean\s+30\.\d+ °C\s+21\.\d+ to 21\.\d+ °C", text)
        go_back()
        expect(page.locator("#devices tbody tr")).to_have_count(2)
        assert (page.input_value("[name='tag:site']"), page.evaluate("scrollY")) == (
            "site=north",
            120,
        )


def test_no_address_is_a_dead_end(live):
    for address, words in {
        "?window=day&by=site": "no site",
        "?tag=fw=1.*": "in 12 boards with fw=1.*",
        "?tag=site=dead": "dead-0 has been silent for 36 hours",
        "?tag=site=late": "late-0 is odd",
        "?tag=site=moon": "No board has site=moon",
        "?window=soon&tag=north&by=colour": "No board has the tag colour",
        "?device=ghost": "no such device",
        "?device=dead-0": "Choose a longer window",
        "?a=fw=1.2&b=site=north": "share some frames",
    }.items():
        page = live(address)
        assert words in page.inner_text("main"), address
        assert (page.locator(".calm").count(), page.input_value("[name=window]")) == (0, "24h")


def test_a_phone_in_the_dark_and_axe(live, page):
    axe = (javascript.npm_package("axe-core", "4.10.3") / "axe.min.js").read_text()
    for address, width, scheme in (
        ("?by=fw&a=fw=1.2&b=fw=1.3", 360, "dark"),
        ("?device=north-2", 1200, "light"),
    ):
        page.set_viewport_size({"width": width, "height": 700})
        page.emulate_media(color_scheme=scheme)
        live(address).evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        plots(settled(page))
        page.add_script_tag(content=axe)
        faults = page.evaluate("axe.run({resultTypes: ['violations']})")["violations"]
        assert [(own["id"], own["nodes"][0]["html"]) for own in faults] == []
        assert page.evaluate("document.body.scrollWidth <= innerWidth")


def test_frames_change_only_the_numbers_and_the_header_says_how_fresh_they_are(command, page):
    now = int(time.time())
    Path("log").write_text(sample_fleet.log(6, days=1, dumps=12, start=now - 86_400))
    door = gate("door-9")
    stop = threading.Event()

    def feed():
        while not stop.wait(1):
            door["errors"].increment("crc")
            fetch(collector.url, door.to_bytes())

    def after_an_update():
        before = crc.inner_text()
        expect(crc).not_to_have_text(before)

    with Running("collect", "log", "--db=db", "--serve=0") as collector:
        collector.metrics()
        (feeder := threading.Thread(target=feed)).start()
        try:
            page.set_viewport_size({"width": 500, "height": 700})
            page.goto(collector.url)
            crc = page.locator("[data-name=errors] [data-part=crc] b").first
            page.click("#devices summary")
            page.locator("#devices td", has_text=re.compile(r"^\d+$")).first.wait_for()
            page.eval_on_selector("#devices .scroll", "table => table.scrollLeft = 90")
            plot = page.locator("[data-name=scan_ms] .plot").first
            plot.scroll_into_view_if_needed()
            plot.locator(".legendtoggle").first.click()
            expect(plot.locator(".scatterlayer .trace")).to_have_count(6)
            bar = page.locator("[data-name=errors] figure", has_text="crc").locator(".point").nth(6)
            page.locator("[data-name=errors] figure", has_text="crc").scroll_into_view_if_needed()
            bar.hover(force=True)
            place = bar.bounding_box()["y"]
            after_an_update()
            assert re.match(r"crc: \d+exactfrom", page.locator(".hovertext").text_content())
            assert bar.bounding_box()["y"] == pytest.approx(place, abs=1)
            assert page.eval_on_selector("#devices .scroll", "table => table.scrollLeft") == 90
            page.focus("[name=by]")
            page.keyboard.press("Alt+ArrowDown")
            page.keyboard.press("ArrowDown")
            after_an_update()
            assert page.evaluate("document.activeElement.matches('[name=by]:open')")
            assert plots(page)[1]["data"][2]["visible"] == "legendonly"
            page.keyboard.press("Enter")
            expect(page.locator(".who").first).to_contain_text("fw 1.2")
            assert page.evaluate("document.activeElement.name") == "by"
        finally:
            stop.set()
            feeder.join()
        expect(page.locator("#status")).to_contain_text(re.compile(r"Live.* is \d seconds? old"))
        collector.child.send_signal(signal.SIGSTOP)
        page.clock.set_system_time(time.time() + 40)
        page.evaluate("scrollTo(0, 900)")
        expect(page.locator("#status")).to_have_text(re.compile(r"Not live.* 4\d seconds old"))
        expect(page.locator("#status")).to_be_in_viewport()


def test_an_idle_board_can_go_silent_and_each_figure_says_what_it_covers(saved):
    idle, busy = line(holding("idle", n=Counter(4))), holding("busy", codes=Frequent(32))
    lines = []
    for step in range(60):
        busy["codes"].add(7)
        lines += [idle if step < 30 else "\n", line(busy)]
    page = saved(stamped(lines, 300))
    assert "idle has been silent for 5 hours; it reported every 10" in page.inner_text(".alarm")
    assert "from the board's start to" in chosen(page, "window", "1h").inner_text(".covers")


def test_odd_tag_values_units_and_frames_with_no_time(saved):
    log = ""
    for hour, (site, unit) in enumerate([("a*", b"C"), ("ab", b"F"), ("Oslo, Norway", b"C")]):
        tally = Tally(99, f"node-{hour}", tags={"site": site})
        tally.track("n", Counter(4))
        tally.track("temp", Histogram(32))._names = b"\xff" + unit
        for minute in 0, 10:
            tally["n"].increment()
            tally["temp"].add(20)
            log += f"{NOW + 60 * minute if hour < 2 else ''} {line(tally)}"
    page = saved(log, "--name=*")
    assert "only: --name *" in page.inner_text("main")
    assert "node-2: frames with no time" in page.inner_text("main")
    chosen(page, "by", "tag:site")
    assert page.locator("[data-name=temp]").count() == 2
    assert {plot["layout"]["xaxis"]["type"] for plot in plots(page)} <= {"date", "linear"}
    page.select_option("[name='tag:site']", label="a*")
    assert tiles(settled(page))["", "n", ""][0] == 2
    (row, *_) = compare(log.encode(), a="site=Oslo[,] Norway", b="site=a[*]")
    assert row["name"] == "n"


def test_more_devices_than_the_list_shows(saved):
    size = effort(250, 1000)
    page = saved(sample_fleet.log(size, days=1, dumps=1) + line(gate())[:99])
    assert "damaged: log:" in page.locator("#notes").text_content()
    page.click("#devices summary")
    expect(page.locator("#devices tr")).to_have_count(201)
    page.fill("#find", f"door-{size - 1}")
    page.click("#devices a")
    assert len(tiles(settled(page))) > 3


def test_a_log_with_no_times_is_charted_by_period(saved):
    tally, log = holding(n=Counter(4)), ""
    for day, count in ("mon", 3), ("tue", 5):
        tally.reset(day)
        tally["n"].increment(0, count)
        log += line(tally)
    (plot,) = plots(saved(log))
    assert [(trace["x"], trace["y"]) for trace in plot["data"]] == [(["mon", "tue"], [3, 5])]


def test_markup_and_formulas_in_names_and_tags_stay_text(saved):
    names = ["=1+<script>alert(1)</script>", "</svg><img src=x>", "<a href='x'>%{y}</a>"]
    names += "\x1b[2J", "<!--", "__proto__"
    tallies = [Tally(999, name, name, tags={"<b>": name, "fw": name}) for name in names]
    for tally in tallies:
        tally.track(names[0], Counter(24, names=names)).increment_many(range(6))
        tally.track(names[1], Frequent(200, 32, str)).add(names[1])
        tally.track(names[2], Histogram(32)).add(1)
    page = saved(stamped(map(line, tallies)))
    page.click("#devices summary")
    for by in "tag:<b>", "device":
        plots(chosen(page, "by", by))
        page.locator(".point").first.hover(force=True)
        assert not page.locator("main script, img, svg a, label b").count()
        assert names[2] in page.locator(".legend").first.text_content()
    assert names[0] in page.locator(".sketch h3").first.inner_text()
    with page.expect_download() as download:
        page.locator(".sketch button").first.click()
    assert f'\n"\'{names[0]}",' in Path(download.value.path()).read_text()
    page.locator("#devices a", has_text="img").click()
    expect(page.locator("h1")).to_have_text(f"Fleet / {names[1]}")
    assert tiles(settled(page))


def test_an_empty_page_says_what_to_do_and_fills_by_itself(command, page):
    with Running("collect", "--db=db", "--serve=0", env={"TINYTALLY_TOKEN": "right"}) as collector:
        status, text = fetch(collector.url, Accept="text/html", Authorization="Bearer wrong")
        assert (status, "<h1>" in text, "TINYTALLY_TOKEN" in text) == (401, True, True)
        page.set_extra_http_headers({"Authorization": "Bearer right"})
        (tally := holding(n=Counter(4)))["n"].increment(0, 41)
        fetch(collector.url, line(tally)[:-9].encode(), Authorization="Bearer right")
        page.goto(collector.url)
        expect(page.locator("#empty")).to_contain_text("tinytally collect mqtt://")
        expect(page.locator("#trouble")).to_contain_text("1 frame came damaged")
        fetch(collector.url, tally.to_bytes(), Authorization="Bearer right")
        expect(page.locator(".tile b")).to_have_text("41")
    expect(page.locator("#trouble")).to_contain_text("the collector does not answer")


@pytest.mark.parametrize(
    ("answer", "texts"),
    [
        (Answer(19781.3, 18376, 21270, 0.95, ""), ("20,000", "18,000 to 22,000 (95%)")),
        (Answer(-65.047, -65.402, -64.696, 1, "", q=0.5), ("-65.0", "-65.5 to -64.6 (certain)")),
        (Answer(3.2, 3, 4, 0.95, ""), ("3", "3 to 4 (95%)")),
        (Answer(123_456, 123_456, 123_456, 1, "exact"), ("123,456", "exact")),
        (Answer(75, 12, 75, 1, "bounds"), ("75", "12 to 75 (certain)")),
        (Answer(75, 52, 76, 0.95, ""), ("75", "52 to 76 (95%)")),
        (
            Answer(2.2, 2.14999999, 2.25000001, 1, "", stat="min", step=0.1),
            ("2.20", "2.15 to 2.25 (certain)"),
        ),
    ],
)
def test_a_figure_lies_within_its_bounds_with_no_more_digits_than_they_support(answer, texts):
    assert figure(answer) == texts


def test_the_figures_of_a_change_add_up():
    row = {"name": "ms", "a": 29.6, "b": 48.4, "value": 18.8, "lower": 17.1, "upper": 21}
    assert in_words(row | {"changed": True, "ratio": 1.6})[1:4] == ("30", "48", "+18")


def test_the_demo_fleet_shows_a_change_and_ends_with_ctrl_c():
    command = sys.executable, ROOT / "tools" / "demo_fleet.py"
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = demo.stdout.readline().split()[-1]
            eventually(lambda: "is higher on fw 1.3 than on fw 1.2" in fetch(url + "view")[1])
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
    with pytest.raises(OSError, match="refused"):
        fetch(url)
