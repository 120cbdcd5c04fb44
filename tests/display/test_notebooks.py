import io
from html.parser import HTMLParser
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.support.running import DATE


class Cell(HTMLParser):
    """What a notebook would make of an object."""

    def __init__(self, shown):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def test_an_evaluation_shows_its_figures_and_charts():
    evaluation = adlcli.evaluate("example:btc-eth")
    cell = Cell(evaluation)
    assert f"{evaluation.methods['pro-rata'].rr:.3f}" in cell.text
    assert "table" in cell.tags
    assert cell.tags.count("img") == 2


def test_every_result_of_an_event_shows_and_is_labelled_simulated(event):
    methods = ["realized", "pro-rata"]
    charted = [
        adlcli.evaluate_event(["tau1", "tau2"], methods=methods),
        adlcli.cascade(methods, last_wave="tau2"),
        adlcli.frontier(wave="tau1"),
        adlcli.sweep(wave="tau1", steps=3),
    ]
    tabled = [adlcli.waves(), adlcli.reconstruct("tau1"), adlcli.calibrate("tau1"), adlcli.solve(wave="tau1")]
    for result in [*charted, *tabled, adlcli.read_book(wave="tau1")]:
        cell = Cell(result)
        assert "SIMULATED" in cell.text
        assert "table" in cell.tags
        assert ("img" in cell.tags) == (result in charted)
    wave = adlcli.waves().waves[0]
    assert wave.time in Cell(wave).text


def test_users_text_stays_text():
    name = "<img src=x onerror=alert(1)>"
    book = adlcli.make_book(
        accounts=pl.DataFrame({"account": [name], "equity": [50.0]}),
        positions=pl.DataFrame({"account": [name], "coin": ["<script>"], "size": [-4.0]}),
        markets=pl.DataFrame({"coin": ["<script>"], "price": [100.0], "target": [-1.0]}),
    )
    for shown in (book, adlcli.solve(book, "pro-rata")):
        cell = Cell(shown)
        assert name in cell.text
        assert not {"img", "script"} & set(cell.tags)


def test_a_waves_book_comes_with_its_price_model(event):
    book = adlcli.read_book(wave="tau2", date=DATE, data_dir=event.parent)
    assert book.target_notional == pytest.approx(adlcli.waves().waves[1].notional)
    assert adlcli.solve(book).loss == pytest.approx(adlcli.solve(wave="tau2").loss)


@pytest.mark.parametrize("arguments", [{}, {"path": "example:btc-eth", "wave": "tau1"}, {"wave": "all"}])
def test_read_book_takes_a_path_or_one_wave(arguments):
    with pytest.raises(adlcli.InputError, match="wave"):
        adlcli.read_book(**arguments)


def test_solve_writes_the_allocation_and_nothing_else_to_standard_output(adl, event):
    piped = adl("solve", "--wave", "tau1", "--out", "-")
    adl("solve", "--wave", "tau1", "--out", "file.csv")
    assert piped.out == Path("file.csv").read_text()
    assert pl.read_csv(io.StringIO(piped.out))["simulated"].all()
    assert "SIMULATED" in piped.err
    assert not Path("-").exists()
    assert not adl("solve", "--wave", "tau1", "--out", "-", "--json", code=2).out
