"""A cascade's figures as tables."""

from adlcli.counterfactual.hindsight import in_words
from adlcli.counterfactual.result import LEFT_OVER, Cascade
from adlcli.display.field_tables import records_table
from adlcli.display.method_ranking import NOTHING_CLOSED, ranking_of
from adlcli.display.tables.scores import in_ranked_order, ranking_table
from adlcli.display.text_table import TextTable
from adlcli.evaluation.scores import FAIRNESS

BELOW_MARGIN = "Below margin: The notional of the accounts that fell under their maintenance margin at some time."


def loss_table(cascade: Cascade) -> TextTable:
    return ranking_table(ranking_of(cascade), f"Each method carried through to {cascade.last_wave}")


def burden_table(cascade: Cascade) -> TextTable:
    return records_table("Who bore it", "Method", in_ranked_order(cascade.methods, cascade), group=FAIRNESS)


def left_over_table(cascade: Cascade) -> TextTable:
    return records_table("What is left over", "Method", in_ranked_order(cascade.methods, cascade), group=LEFT_OVER)


def hindsight_table(cascade: Cascade, horizon: str) -> TextTable:
    paths = in_ranked_order(cascade.methods, cascade) | {NOTHING_CLOSED: cascade.nothing_closed}
    title = f"Hindsight: real prices {in_words(cascade.hindsight_minutes[horizon])} after the last wave"
    return records_table(title, "Method", {method: path.hindsight[horizon] for method, path in paths.items()})


def longest_horizon(cascade: Cascade) -> str | None:
    """There is none where no bar follows the last wave."""
    return next(reversed(cascade.hindsight_minutes), None)
