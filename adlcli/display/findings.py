"""What the scores come to, in plain words, for the terminal and the page alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from adlcli.core.text import counted, percent
from adlcli.counterfactual.hindsight import in_words
from adlcli.counterfactual.result import Cascade
from adlcli.display.method_ranking import FAIR_OPTIMAL, MIN_VARIANCE, WATER_FILLING, MethodRanking, ranking_of
from adlcli.display.text_table import rounded_dollars
from adlcli.evaluation.scores import Evaluation
from adlcli.policies.methods.queues import HYPERLIQUID
from adlcli.policies.registry import PRO_RATA, REALIZED, RISK_OPTIMAL
from adlcli.risk.guesses import is_guess
from adlcli.risk.materiality import is_immaterial

_A_DOLLAR = 1.0  # Losses that differ by less are the same to a reader.
_HALF_A_CENT = 0.005
# A finding is about the first of these that was scored.
_SUBJECTS = {
    REALIZED: "the exchange's choice of traders",
    HYPERLIQUID.name: "Hyperliquid's queue",
    PRO_RATA: "closing the same share of every position",
    WATER_FILLING: "closing the most exposed accounts first",
}
# It then says how near these come to the best choice.
_RULES = {
    MIN_VARIANCE: "A rule that an exchange can publish (min-variance)",
    WATER_FILLING: "Closing the most exposed accounts first (water-filling)",
}


@dataclass(frozen=True)
class Finding:
    headline: str
    support: str

    def __str__(self) -> str:
        return f"{self.headline} {self.support}".rstrip()


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _qualified(clause: str, support: Sequence[str], ranking: MethodRanking) -> Finding:
    """Lead the headline with what it is true of, since it may be quoted alone."""
    conditions, caveats = [], []
    if ranking.simulated:
        conditions.append("in this simulation")
    if ranking.partial_data:
        conditions.append(
            "among a sample of its accounts" if ranking.simulated else "among the accounts in this partial data"
        )
    if is_guess(ranking.guessed_share):
        conditions.append("on a price model that is a guess")
        caveats.append(
            f"The price model is a guess for {ranking.guessed_share:.0%} of the positions' value, so the dollars may "
            "be many times too large."
        )
    if not ranking.on_fresh_scenarios:
        caveats.append("These figures are in sample: the best choice was fitted to the scenarios that score it.")
    return Finding(headline=_capitalised(", ".join([*conditions, clause])), support=" ".join([*support, *caveats]))


def _effect_of_the_best(ranking: MethodRanking) -> str:
    removed = ranking.removable_loss
    if abs(removed) < _HALF_A_CENT:
        effect = "makes no difference to"
    elif removed < 0:
        effect = f"adds {rounded_dollars(-removed)} to"
    else:
        effect = f"takes {rounded_dollars(removed)} off"
    if ranking.is_sum:
        return f"{effect} the exchange's expected loss"
    return f"{effect} the exchange's expected loss of {rounded_dollars(ranking.loss_nothing_closed)}"


def _stakes(ranking: MethodRanking) -> str:
    # Where the methods are ranked in dollars, risk-optimal need not come first on fresh scenarios.
    best = "the risk-optimal choice" if ranking.ranked_by == "loss" else "the best choice of traders"
    if not ranking.proven:
        best = "the best choice found, not proven optimal,"
    closed = rounded_dollars(ranking.target_notional)
    return f"In {ranking.scope}, {closed} of positions had to be closed, and {best} {_effect_of_the_best(ranking)}."


def _share_removed(ranking: MethodRanking, method: str, whole: str) -> str:
    rr = ranking.methods[method].rr or 0.0
    if rr < 0:
        added = ranking.methods[method].loss - ranking.loss_nothing_closed
        return f"adds {rounded_dollars(added)} to the expected loss, where the best choice lowers it"
    return f"removes {percent(rr)} of {whole}"


def _subject(ranking: MethodRanking) -> tuple[str, str] | None:
    """Return the method that a reader asks about first, and the words for it."""
    method = next((method for method in _SUBJECTS if method in ranking.methods), None)
    if method == REALIZED and ranking.partial_data:
        # On part of an exchange, the closes that happen to be in the data are not its policy.
        return method, "the closing that really happened"
    return (method, _SUBJECTS[method]) if method else None


def _why_in_dollars(ranking: MethodRanking) -> str:
    if is_immaterial(ranking.removable_loss, ranking.target_notional):
        return "That is no yardstick for the other methods, so they are ranked in dollars."
    return "That is within the error of so few scenarios, so the methods are ranked in dollars."


def _without_rr(ranking: MethodRanking) -> tuple[str, list[str]]:
    """Return the clause and the support for methods that are too close to rank, or are ranked in dollars."""
    *_, worst = ranking.methods
    spread = ranking.loss_above_least(worst)
    closeness = f"the methods scored are within {rounded_dollars(spread)} of each other."
    if spread < _HALF_A_CENT:
        closeness = "the methods scored all leave the same expected loss."
    if ranking.immaterial:
        little_at_stake = is_immaterial(abs(ranking.removable_loss), ranking.target_notional)
        what = "the loss at stake" if little_at_stake else "the choice of traders"
        return f"{what} is immaterial: {closeness}", [_stakes(ranking)]
    support = [_stakes(ranking), _why_in_dollars(ranking)]
    if is_immaterial(spread, ranking.target_notional):  # They differ only from closing nothing.
        return closeness, support
    subject, words = _subject(ranking) or (worst, worst)
    if subject != worst:
        support.append(f"{_capitalised(words)} leaves {rounded_dollars(ranking.loss_above_least(subject))} more.")
    who = words if subject == worst else worst
    return (
        f"the choice matters: {who} leaves {rounded_dollars(spread)} more expected loss than the best method.",
        support,
    )


def _with_rr(ranking: MethodRanking) -> tuple[str, list[str]]:
    subject, support = _subject(ranking), [_stakes(ranking)]
    if subject is None:
        return f"the choice of traders can remove {rounded_dollars(ranking.removable_loss)} of expected loss.", support
    method, words = subject
    for rule, described in _RULES.items():
        if rule != method and rule in ranking.methods:
            support.append(f"{described} {_share_removed(ranking, rule, whole='that')}.")
    return f"{words} {_share_removed(ranking, method, whole='the risk that could be removed')}.", support


def finding_of(ranking: MethodRanking) -> Finding:
    """Say how the methods compare on a book, on a wave, or over several waves."""
    if not ranking.target_notional:
        return _qualified("nothing has to be closed.", ["The target is zero in every coin."], ranking)
    clause, support = _with_rr(ranking) if ranking.can_rank else _without_rr(ranking)
    if ranking.partial_data and not ranking.immaterial:
        support.append("This does not judge the exchange's policy.")
    return _qualified(clause, support, ranking)


def cascade_finding(cascade: Cascade) -> Finding:
    """Say what the methods leave after the last wave."""
    ranking = ranking_of(cascade)
    if not ranking.can_rank:
        return _qualified(*_without_rr(ranking), ranking)
    if REALIZED not in ranking.methods:
        clause = f"the best choice in each wave removes {rounded_dollars(ranking.removable_loss)} of expected loss."
        return _qualified(clause, [], ranking)
    real, best = ranking.methods[REALIZED].loss, ranking.methods[RISK_OPTIMAL].loss
    difference = f"{rounded_dollars(abs(real - best))} {'less' if best <= real else 'more'}"
    if abs(real - best) < _A_DOLLAR:
        difference = "the same"
    clause = f"after the last wave, the exchange's own choices leave an expected loss of {rounded_dollars(real)}."
    return _qualified(clause, [f"The best choice in each wave would have left {difference}."], ranking)


def markout_finding(cascade: Cascade, horizon: str) -> str:
    if REALIZED not in cascade.methods:
        return ""
    gain, later = cascade.methods[REALIZED].hindsight[horizon].markout, in_words(cascade.hindsight_minutes[horizon])
    return (
        f"Had the traders who were closed kept those positions, {later} later they would together have been "
        f"{rounded_dollars(abs(gain))} {'better' if gain >= 0 else 'worse'} off. That total is the same for every "
        "method that closes all that it must: methods differ in whom it falls on."
    )


def burden_finding(evaluation: Evaluation) -> str:
    touched = {method: score.accounts_touched for method, score in evaluation.methods.items()}
    if not (evaluation.target_notional and PRO_RATA in touched):
        return ""
    others = (
        f"The best choice would take from {counted(touched[RISK_OPTIMAL], 'account')}, "
        f"and {_SUBJECTS[PRO_RATA]} from {touched[PRO_RATA]:,}."
    )
    if REALIZED in touched:
        return f"The exchange took from {counted(touched[REALIZED], 'account')}. {others}"
    return others


def fairness_finding(evaluation: Evaluation) -> str:
    """Say how much of the best choice's unevenness is needed for most of its effect."""
    ranking = ranking_of(evaluation)
    fair, best = evaluation.methods.get(FAIR_OPTIMAL), evaluation.methods[RISK_OPTIMAL]
    if ranking.immaterial or not (fair and fair.unevenness is not None and best.unevenness):
        return ""
    if ranking.can_rank:
        effect = f"removes {percent(ranking.methods[FAIR_OPTIMAL].rr)} of the risk that the best choice does"
    else:
        more = max(ranking.methods[FAIR_OPTIMAL].loss - ranking.methods[RISK_OPTIMAL].loss, 0.0)
        effect = f"leaves {rounded_dollars(more)} more loss than the risk-optimal choice"
    as_uneven = percent(fair.unevenness / best.unevenness)
    return f"One choice between the two, fair-optimal, {effect}, and is {as_uneven} as uneven."
