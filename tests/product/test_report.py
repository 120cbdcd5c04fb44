import csv
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import adlcli
from tests.support.running import DATE, require
from tests.support.tapes import Tape

HOSTILE = ["<script>", "<img src=x onerror=alert(1)>", "=1+1", "[bold]$\\frac$", "\x1b[31m"]


@pytest.fixture(scope="module")
def browser():
    require(shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)


def opened(browser, path):
    """The page's text, after checking that it is quiet, self-contained and fits both windows."""
    page, problems = browser.new_page(), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: problems.append(event))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
    page.goto(Path(path).resolve().as_uri())
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].length > 3 && [...document.images].every(i => i.naturalWidth && i.alt)")
    assert not problems
    assert not page.locator("script").count()
    return page.inner_text("body")


def test_the_demos_report(browser):
    report = adlcli.replay(demo=True, accounts=500, charts="charts")
    text = opened(browser, report.report)
    assert "simulated" in text[:200].lower()
    assert report.finding in text
    assert f"{report.evaluation.waves['tau1'].methods['realized'].rr:.3f}" in text
    assert len(report.charts) >= 10
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in report.charts)


def test_the_vault_events_report(browser, shared):
    adlcli.fetch(DATE, from_dir=shared / "data" / "vaults-2025-10-10")
    text = opened(browser, adlcli.write_report().report)
    assert "simulated data" not in text.lower()
    for part in ("$44,714.63", "only part of the exchange", "fills.jsonl"):
        assert part in text


@pytest.mark.parametrize("name", HOSTILE)
def test_a_name_stays_text_in_the_page_the_terminal_and_the_csv(adl, browser, name):
    tape, coin, shown = Tape(), name, name.replace("\x1b", "\\x1b")
    tape.values[name] = 50
    tape.hold(name, coin, -10)
    tape.hold("alice", coin, -10)
    tape.hold("bob", coin, 20)
    tape.deleverage(user=name, coin=coin, size=4)
    tape.rebuilt()
    assert shown in opened(browser, adlcli.write_report().report)
    assert shown in adl("explain", "--wave", "tau1", "--account", name).out
    assert shown in adl("solve", "--wave", "tau1", "--out", "out.csv").out
    with Path("out.csv").open() as file:
        assert next(csv.DictReader(file))["account"] == "'" * name.startswith("=") + name
