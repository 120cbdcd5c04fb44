import warnings

import pytest

import adlcli
from adlcli.display.charts import fonts
from adlcli.display.charts.canvas import label

NAMES = ["币安人生", "我踏马来了", "ビット", "비트"]


def test_names_that_no_font_has_stay_distinct(monkeypatch):
    monkeypatch.setattr(fonts, "FALLBACK_FAMILIES", ())
    assert label("币安") == r"\u5e01\u5b89"
    assert label("Ünïcode Жук") == "Ünïcode Жук"


@pytest.mark.parametrize("ending", ["png", "svg", "pdf"])
def test_no_chart_draws_a_box_for_a_name(ending):
    positions = {"account": NAMES, "coin": ["币"] * 4, "size": [-1, -2, -3, -4], "price": [9] * 4, "equity": [2] * 4}
    book = adlcli.make_book(positions, covariance=[[0.5]], targets={"币": -2})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert adlcli.sweep(book, methods=["pro-rata"], steps=2, chart=f"sweep.{ending}").chart.exists()
    assert [str(each.message) for each in caught if "Glyph" in str(each.message)] == []
