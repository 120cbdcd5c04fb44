import csv
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import adlcli
from adlcli.api import report as replaying
from adlcli.display.charts.canvas import styled
from adlcli.display.charts.methods import concentration, hardest_hit
from adlcli.display.report.page import charts_of
from adlcli.policies.methods.pro_rata import pro_rata
from tests.support.pages import chart_faults, opened
from tests.support.running import DATE, require
from tests.support.tapes import Tape

RELEASED_CHARTS = (
    "risk-reduction",
    "thresholds",
    "concentration",
    "closed-fractions",
    "leverage-deciles",
    "shadow-prices",
    "timeline",
    "prices",
    "volatility",
    "covariance-fit",
)
HOSTILE = ["<script>", "<img src=x onerror=alert(1)>", "=1+1", "[bold]$\\frac$", "\x1b[31m"]


@pytest.fixture(scope="module")
def browser():
    require(shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)


def text_of(browser, path):
    page = opened(browser, path)
    assert page.evaluate("document.images.length") > 3
    return page.inner_text("body")


def whale_and_minnows():
    """One whale and 39 small accounts, the small ones more levered."""
    sizes = np.array([-400.0, *-np.linspace(5, 20, 39)])
    names = [f"user{number}" for number in range(len(sizes))]
    equity = 100 * np.abs(sizes) / np.array([2, *np.linspace(3, 15, 39)])
    return adlcli.make_book(
        accounts=pl.DataFrame({"account": names, "equity": equity}),
        positions=pl.DataFrame({"account": names, "coin": "BTC", "size": sizes, "entry_price": 110.0}),
        markets=pl.DataFrame({"coin": ["BTC"], "price": [100.0], "target": [-100.0]}),
        covariance=pl.DataFrame({"coin": ["BTC"], "BTC": [0.8]}),
    )


@pytest.fixture
def drawn(monkeypatch):
    """The charts of the last report, by name."""
    figures = {}

    def keeping(page):
        figures.update(charts_of(page))
        return figures

    monkeypatch.setattr(replaying, "charts_of", keeping)
    return figures


def assert_legible(page, figures):
    page.set_viewport_size({"width": 390, "height": 800})
    narrowest = page.evaluate("Math.min(...[...document.images].map(image => image.width))")
    faults = {name: styled(chart_faults)(figure, narrowest) for name, figure in figures.items()}
    assert {name: found for name, found in faults.items() if found} == {}


def test_the_demos_report(browser, drawn):
    report = adlcli.replay(demo=True, accounts=500, charts="charts")
    page = opened(browser, report.report)
    text = page.inner_text("main")
    assert "simulated" in text[:200].lower()
    assert report.finding in text
    assert f"{report.evaluation.methods['realized'].rr:.1%}" in report.finding
    assert f"{report.evaluation.waves['tau1'].methods['realized'].rr:.3f}" in text
    assert {path.stem for path in report.charts} >= {*RELEASED_CHARTS, "cascade", "frontier", "cumulative"}
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in report.charts)
    assert_legible(page, drawn)

    carried = report.to_json()["cascade"]["methods"]["realized"]
    assert len(carried["waves"]) == len(adlcli.waves(date="demo").waves)
    assert f"${carried['loss']:,.0f}" in page.inner_text("#cascade")
    assert all(assumption in text for assumption in report.cascade.assumptions)

    sections = page.eval_on_selector_all("section", "all => all.map(section => '#' + section.id)")
    assert page.eval_on_selector_all("nav a", "all => all.map(link => link.hash)") == sections
    assert sections[:5] == ["#summary", "#cascade", "#burden", "#fairness", "#waves"]
    page.click("nav >> text=Each wave")
    assert page.evaluate("Math.abs(document.querySelector('#waves').getBoundingClientRect().top)") < 2

    page.evaluate("document.querySelectorAll('dfn').forEach(term => term.textContent = `«${term.textContent}»`)")
    marked = page.inner_text("main")
    for term in (r"\bRR\b", "shadow price", "factor leverage", "in-sample", "expected loss", "markout", "gini"):
        before = marked[: re.search(term, marked, re.IGNORECASE).start()]
        assert before.count("«") == before.count("»") + 1, f"{term} is used before it is explained"


def test_the_vault_events_report(adl, browser, shared, drawn):
    adlcli.fetch(DATE, from_dir=shared / "data" / "vaults-2025-10-10")
    terminal = adl("report").out
    page = opened(browser, f"data/{DATE}/report.html")
    text = page.inner_text("body")
    assert "simulated data" not in text.lower()
    for part in ("$44,714.63", "only part of the exchange", "fills.jsonl"):
        assert part in text
    for shown in (terminal, page.inner_text(".finding")):
        assert shown.startswith("Among the accounts in this partial data, the loss at stake is immaterial")
    for shown in (terminal, text):
        assert not re.search(r"-\d+\.\d{3}\b|-\d+\.\d%", shown), "an RR over a few dollars"
    assert not Path("data", DATE, "cascade").exists()
    assert_legible(page, drawn)


def test_a_book_with_many_methods_and_admm(browser, drawn):
    for name in ("a-plug-in-with-a-name-that-goes-on-" + "and-on-" * 4, "mine"):
        adlcli.register_policy(name)(pro_rata)
    report = adlcli.write_report(whale_and_minnows(), solver="admm", max_iterations=30)
    page = opened(browser, report.report)
    assert len(report.standings.methods) >= 12
    assert "convergence" in drawn
    assert report.finding in page.inner_text("body")
    assert_legible(page, drawn)


def test_the_evenest_method_has_the_lowest_concentration():
    """Though it takes the most dollars from the whale."""
    book = whale_and_minnows()
    evaluation = adlcli.evaluate(book)
    lines = {line.get_label(): line.get_xydata() for line in concentration(evaluation).axes[0].lines}
    share = lines["pro-rata"][:, 0]
    assert lines["pro-rata"][:, 1] == pytest.approx(share)
    for method in ("risk-optimal", "water-filling", "queue-hyperliquid"):
        assert (lines[method][1:-1, 1] > share[1:-1]).all()
        gini = 2 * np.trapezoid(lines[method][:, 1], share) - 1
        assert gini == pytest.approx(evaluation.methods[method].burden_gini, abs=1e-3)


def test_the_hardest_hit_are_among_the_same_people():
    book = whale_and_minnows()
    evaluation = adlcli.evaluate(book)
    lines = {line.get_label(): line.get_xydata() for line in hardest_hit(evaluation).axes[0].lines}
    for method in ("pro-rata", "queue-hyperliquid", "water-filling"):
        borne = sorted(abs(evaluation.solutions[method].closed), reverse=True)
        assert lines[method][-1][0] == len(book.equity)
        assert lines[method][:, 1] == pytest.approx([sum(borne[: int(users)]) / 100 for users in lines[method][:, 0]])


def test_the_report_never_overwrites_an_input(adl):
    for name, options in (
        ("book.html", ["--out", "book.html"]),
        ("report.html", []),
        ("thresholds.png", ["--charts", "."]),
    ):
        Path(name).write_text("[solve]\nseed = 5\n")
        refusal = adl("report", "--book", "example:four-shorts", "--config", f"./{name}", *options, code=2)
        assert "is an input" in refusal.err
        assert Path(name).read_text() == "[solve]\nseed = 5\n"
        Path(name).unlink()


@pytest.mark.parametrize("name", HOSTILE)
def test_a_name_stays_text_in_the_page_the_terminal_and_the_csv(adl, browser, name):
    tape, coin, shown = Tape(), name, name.replace("\x1b", "\\x1b")
    tape.values[name] = 50
    tape.hold(name, coin, -10)
    tape.hold("alice", coin, -10)
    tape.hold("bob", coin, 20)
    tape.deleverage(user=name, coin=coin, size=4)
    tape.rebuilt()
    assert shown in text_of(browser, adlcli.write_report().report)
    assert shown in adl("explain", "--wave", "tau1", "--account", name).out
    assert shown in adl("solve", "--wave", "tau1", "--out", "out.csv").out
    with Path("out.csv").open() as file:
        assert next(csv.DictReader(file))["account"] == "'" * name.startswith("=") + name
