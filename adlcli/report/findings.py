"""An evaluation in plain words."""

from adlcli.evaluation.event import EventEvaluation
from adlcli.evaluation.scores import Evaluation
from adlcli.policies.registry import REALIZED, RISK_OPTIMAL
from adlcli.text import dollars

_NAMES = {
    REALIZED: "What the exchange did",
    "queue-hyperliquid": "Hyperliquid's queue",
    "water-filling": "Water-filling",
    "pro-rata": "Pro rata",
}


def finding(evaluation: Evaluation) -> str:
    optimum, fresh = evaluation.methods[RISK_OPTIMAL], evaluation.rr_reason is None
    opening = (
        f"{'In this simulation, ' if evaluation.simulated else ''}{dollars(evaluation.target_notional)} had to be "
        "closed"
    )
    opening += f" in wave {evaluation.wave}." if evaluation.wave else "."
    if not fresh and (evaluation.sets or evaluation.reference_rr_reason):
        return f"{opening} {evaluation.rr_reason if evaluation.sets else evaluation.reference_rr_reason}"
    before = (evaluation.loss_nothing_closed or 0) if fresh else evaluation.reference_loss_nothing_closed
    removable = evaluation.removable_loss
    best = (
        "The optimal choice of traders" if optimum.status == "optimal" else "The best choice found, not proven optimal,"
    )
    sentences = [opening, f"{best} removes {dollars(removable)} of the exchange's expected loss of {dollars(before)}."]
    first = next((method for method in _NAMES if method in evaluation.methods), None)
    for method in dict.fromkeys([first, "water-filling"]):
        if method is None or method not in evaluation.methods:
            continue
        score = evaluation.methods[method]
        rr = (score.rr if fresh else score.reference_rr) or 0.0
        doubt = (
            f"95% confidence interval {score.rr_low:.1%} to {score.rr_high:.1%}"
            if fresh
            else "in sample, so with no confidence interval"
        )
        effect = f"removes {rr:.1%} of that" if rr >= 0 else f"adds to the loss, for an RR of {rr:.1%}"
        sentences.append(f"{_NAMES[method]} {effect} ({doubt}).")
    return " ".join(sentences)


def event_finding(whole: EventEvaluation) -> str:
    """The first wave's finding, and the total, which may tell another story."""
    text, total = finding(next(iter(whole.waves.values()))), whole.methods.get(REALIZED)
    if len(whole.waves) < 2 or total is None or total.rr is None:
        return text
    return (
        f"{text} Over the {len(whole.waves)} waves scored, the exchange's choices have an RR of {total.rr:.1%} "
        f"({total.rr_low:.1%} to {total.rr_high:.1%})."
    )
