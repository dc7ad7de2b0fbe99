"""The report, in a real browser that is offline."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import sample_fleet
from helpers import gate, holding, line
from tinytally.counters import Morris

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture
def shown(command):
    """shown(log): the page of its report."""
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=next(found, None), args=QUIET)
        page, events = browser.new_context(offline=True).new_page(), []
        for event in "request", "dialog", "pageerror", "console":
            page.on(event, lambda what: events.append(what))

        def show(log):
            Path("log").write_text(log)
            command("report", "log", "-o", "page.html")
            page.goto(Path("page.html").resolve().as_uri())
            assert len(events) == 1, events  # the request for the file itself
            assert page.evaluate("document.body.scrollWidth <= innerWidth")
            for chart in page.locator("figure > svg").all():
                assert chart.bounding_box()["height"] > 150
            return page

        yield show
        browser.close()


def test_one_device(shown):
    page = shown(sample_fleet.log(1))
    assert page.locator("h2").count() == 3
    captions = " ".join(page.locator("figcaption").all_inner_texts())
    assert all(words in captions for words in ("Over time", "Distribution", "Counters"))
    assert "p99" in page.locator("section", has_text="rssi").locator("svg").first.text_content()
    assert not page.locator(".warnings").count()


def test_a_thousand_devices(shown):
    page = shown(sample_fleet.log(1000, days=2, dumps=1))
    assert "1,000 devices, highest first" in page.content()
    page.locator("section summary").first.click()
    assert page.locator("section tr:visible").count() == 1001
    assert Path("page.html").stat().st_size < 2 << 20


def test_warnings(shown):
    (full := Morris(1, 3, 20)).increment(0, 10**9)
    page = shown(sample_fleet.log(3) + line(holding("hot", bank=full)) + line(gate())[:99])
    text = page.locator(".warnings").inner_text()
    assert all(words in text for words in ("door-2: gone silent", "saturated", "damaged: log:"))


def test_hostile_names_stay_text(shown):
    names = ["<script>alert(1)</script>", "</svg><img src=x>", "$\\frac$", "\x1b[2J", "_=1+1"]
    tallies = [gate(name, period=name) for name in names]
    for tally in tallies:
        tally.track(names[0], Morris(5, names=names)).increment_many(range(5))
    page = shown("".join(map(line, tallies)))
    assert not page.locator("script, img").count()
    assert names[0] in page.locator("h2").last.inner_text()
    assert "\x1b" not in page.content()
