"""Charts of the methods carried through the waves."""

from matplotlib.figure import Figure

from adlcli.counterfactual.hindsight import in_words
from adlcli.counterfactual.result import Cascade
from adlcli.display.charts.bars import loss_chart, ranking_chart
from adlcli.display.charts.canvas import short_dollars, styled
from adlcli.display.method_ranking import NOTHING_CLOSED, ranking_of
from adlcli.display.tables.cascade import longest_horizon
from adlcli.display.tables.scores import in_ranked_order


@styled
def expected_loss(cascade: Cascade) -> Figure:
    return loss_chart(f"Expected loss after {cascade.last_wave}", ranking_of(cascade))


@styled
def hindsight(cascade: Cascade) -> Figure | None:
    """There is no chart where no account ever fell short, since the table says so."""
    horizon = longest_horizon(cascade)
    if horizon is None:
        return None
    paths = in_ranked_order(cascade.methods, cascade)
    peaks = {method: path.hindsight[horizon].peak_shortfall for method, path in paths.items()}
    values = dict(sorted(peaks.items(), key=lambda entry: entry[1]))
    values[NOTHING_CLOSED] = cascade.nothing_closed.hindsight[horizon].peak_shortfall
    if not any(values.values()):
        return None
    within = in_words(cascade.hindsight_minutes[horizon])
    return ranking_chart("Peak shortfall, in hindsight", f"Within {within}; less is better", values, short_dollars)
