"""An evaluation in plain words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from adlcli.core.text import counted
from adlcli.display.method_ranking import REALIZED, RISK_OPTIMAL, MethodRanking, event_ranking, ranking_of
from adlcli.display.text_table import percent, rounded_dollars
from adlcli.evaluation.risk_reduction import is_immaterial

if TYPE_CHECKING:
    from adlcli.counterfactual.result import Cascade
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.scores import Evaluation

_A_DOLLAR = 1.0  # losses that differ by less are the same to a reader
# The finding is about the first of these that was scored.
_SUBJECTS = {
    REALIZED: "the exchange's choice of traders",
    "queue-hyperliquid": "Hyperliquid's queue",
    "pro-rata": "closing the same share of every position",
    "water-filling": "closing the most exposed accounts first",
}


@dataclass(frozen=True)
class Finding:
    headline: str
    support: str

    def __str__(self) -> str:
        return f"{self.headline} {self.support}"


def scope_of(standings: MethodRanking) -> str:
    if len(standings.waves) > 1:
        return f"the {len(standings.waves)} waves scored"
    return f"wave {standings.waves[0]}" if standings.waves else "this book"


def _opened(clause: str, standings: MethodRanking, partial: bool) -> str:
    """The sentence, led by what it is true of: it may be quoted alone."""
    if standings.simulated:
        return f"In this simulation, {'among a sample of its accounts, ' if partial else ''}{clause}"
    if partial:
        return f"Among the accounts in this partial data, {clause}"
    return clause[0].upper() + clause[1:]


def _stakes(standings: MethodRanking) -> str:
    best = "the best choice of traders" if standings.proven else "the best choice found, not proven optimal,"
    removed = rounded_dollars(standings.removable_loss) if standings.removable_loss > 0 else "nothing"
    effect = f"takes {removed} off the exchange's expected loss"
    if len(standings.waves) <= 1:  # a sum over waves would count the same accounts' loss again and again
        effect += f" of {rounded_dollars(standings.loss_nothing_closed)}"
    closed = rounded_dollars(standings.target_notional)
    return f"In {scope_of(standings)}, {closed} of positions had to be closed, and {best} {effect}."


def _share_removed(standings: MethodRanking, method: str) -> str:
    rr = standings.methods[method].rr or 0.0
    if rr < 0:
        added = standings.methods[method].loss - standings.loss_nothing_closed
        return f"adds {rounded_dollars(added)} to the expected loss, where the best choice lowers it"
    return f"removes {percent(rr)} of the risk that could be removed"


def _unranked(standings: MethodRanking, partial: bool) -> Finding:
    if not standings.target_notional:
        return Finding(_opened("nothing has to be closed.", standings, partial), "The target is zero in every coin.")
    if standings.immaterial:
        clause = "the loss at stake is immaterial: too small to rank the ways of choosing traders."
    else:
        clause = "no choice of traders removes a loss that is clearly above zero, so the methods are not ranked."
    return Finding(_opened(clause, standings, partial), _stakes(standings))


def finding_of(standings: MethodRanking, partial: bool = False) -> Finding:
    """`partial` says that the accounts are only some of the exchange's."""
    if not standings.can_rank:
        return _unranked(standings, partial)
    subject = next((method for method in _SUBJECTS if method in standings.methods), None)
    if subject is None:
        clause = f"the choice of traders can remove {rounded_dollars(standings.removable_loss)} of expected loss."
        return Finding(_opened(clause, standings, partial), _stakes(standings))
    # On part of an exchange, the closes that happen to be in the data are not its policy.
    who = "the closing that really happened" if partial and subject == REALIZED else _SUBJECTS[subject]
    support = [_stakes(standings)]
    if subject != "water-filling" and "water-filling" in standings.methods:
        effect = _share_removed(standings, "water-filling").replace("the risk that could be removed", "that")
        support.append(f"A simple rule, closing the most exposed accounts first (water-filling), {effect}.")
    if partial:
        support.append("This does not judge the exchange's policy.")
    return Finding(_opened(f"{who} {_share_removed(standings, subject)}.", standings, partial), " ".join(support))


def finding(evaluation: Evaluation, partial: bool = False) -> str:
    return str(finding_of(ranking_of(evaluation), partial))


def event_finding(whole: EventEvaluation, partial: bool = False) -> str:
    return str(finding_of(event_ranking(whole), partial))


def cascade_is_immaterial(cascade: Cascade) -> bool:
    return is_immaterial(cascade.removable_loss, cascade.target_notional)


def cascade_finding(cascade: Cascade) -> str:
    if cascade_is_immaterial(cascade):
        removed = rounded_dollars(max(cascade.removable_loss, 0.0))
        return f"The loss at stake is immaterial: the best choice in each wave removes {removed} in all."
    if cascade.rr_reason:
        return cascade.rr_reason
    best = cascade.methods[RISK_OPTIMAL].loss
    losses = [carried.loss for carried in cascade.methods.values()]
    if len(losses) > 1 and max(losses) - min(losses) < _A_DOLLAR:
        return (
            f"By the last wave these methods all leave the same expected loss, {rounded_dollars(best)}, against "
            f"{rounded_dollars(cascade.nothing_closed.loss)} with no ADL at all. They differ in who is closed when."
        )
    if REALIZED not in cascade.methods:
        return f"The best choice in each wave removes {rounded_dollars(cascade.removable_loss)} of expected loss."
    real = cascade.methods[REALIZED].loss
    difference = f"{rounded_dollars(abs(real - best))} {'less' if best <= real else 'more'}"
    if abs(real - best) < _A_DOLLAR:
        difference = "the same"
    return (
        f"After the last wave, the exchange's own choices leave an expected loss of {rounded_dollars(real)} on these "
        f"accounts. The best choice in each wave would have left {difference}."
    )


def markout_finding(cascade: Cascade, horizon: str, in_words: str) -> str:
    if REALIZED not in cascade.methods:
        return ""
    gain = cascade.methods[REALIZED].hindsight[horizon].markout
    return (
        f"Had the traders who were closed kept those positions, {in_words} later they would together have been "
        f"{rounded_dollars(abs(gain))} {'better' if gain >= 0 else 'worse'} off. That total is the same for every "
        "method that closes all that it must: methods differ in whom it falls on."
    )


def burden_finding(evaluation: Evaluation) -> str:
    touched = {method: score.accounts_touched for method, score in evaluation.methods.items()}
    if not (evaluation.target_notional and "pro-rata" in touched):
        return ""
    others = (
        f"The best choice would take from {counted(touched[RISK_OPTIMAL], 'account')}, "
        f"and closing the same share of every position from {touched['pro-rata']:,}."
    )
    if REALIZED in touched:
        return f"The exchange took from {counted(touched[REALIZED], 'account')}. {others}"
    return others


def fairness_finding(evaluation: Evaluation) -> str:
    """How much of the best choice's unevenness is needed for most of its effect."""
    standings = ranking_of(evaluation)
    fair, best = evaluation.methods.get("fair-optimal"), evaluation.methods[RISK_OPTIMAL]
    if not (standings.can_rank and fair and fair.unevenness is not None and best.unevenness):
        return ""
    return (
        f"One choice between the two, fair-optimal, removes {percent(standings.methods['fair-optimal'].rr)} of the "
        f"risk that the best choice does, and is {percent(fair.unevenness / best.unevenness)} as uneven."
    )
