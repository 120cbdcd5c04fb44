"""Charts of the methods carried through the waves."""

from matplotlib.figure import Figure

from adlcli.counterfactual.result import Cascade
from adlcli.display.charts.bars import NOTHING_CLOSED, ranking_chart
from adlcli.display.charts.canvas import short_dollars, styled

HORIZONS = {"1h": "an hour", "24h": "a day", "10d": "ten days"}


def longest_horizon(cascade: Cascade) -> str | None:
    """None where no bar follows the last wave."""
    return next((horizon for horizon in reversed(HORIZONS) if horizon in cascade.nothing_closed.hindsight), None)


@styled
def expected_loss(cascade: Cascade) -> Figure:
    losses = {method: carried.loss for method, carried in cascade.methods.items()}
    values = dict(sorted(losses.items(), key=lambda entry: entry[1])) | {NOTHING_CLOSED: cascade.nothing_closed.loss}
    return ranking_chart(f"Expected loss after {cascade.last_wave}", "Less is better", values, short_dollars)


@styled
def hindsight(cascade: Cascade) -> Figure | None:
    """None where no account ever fell short: the table says so."""
    horizon = longest_horizon(cascade)
    if horizon is None:
        return None
    peaks = {method: carried.hindsight[horizon].peak_shortfall for method, carried in cascade.methods.items()}
    values = dict(sorted(peaks.items(), key=lambda entry: entry[1]))
    values[NOTHING_CLOSED] = cascade.nothing_closed.hindsight[horizon].peak_shortfall
    if not any(values.values()):
        return None
    return ranking_chart(
        "Peak shortfall, in hindsight", f"Within {HORIZONS[horizon]}; less is better", values, short_dollars
    )
