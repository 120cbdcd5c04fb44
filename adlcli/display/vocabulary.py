"""The methods and the terms, in words for someone who has not read the paper."""

from typing import NamedTuple

from adlcli.policies.plug_in import PlugIn
from adlcli.policies.registry import method_named, method_names


class Wording(NamedTuple):
    brief: str  # fits beside the method's name in a chart
    sentence: str


class Term(NamedTuple):
    name: str
    meaning: str


# A row of an evaluation that is no method of its own: risk-optimal, solved for the tail.
_TAIL_OPTIMAL = {
    "risk-optimal-cvar": Wording("best in bad cases", "The choice that leaves the least loss in the worst scenarios.")
}

TERMS = {
    "notional": Term("Notional", "The dollar value of a position: its size times its price."),
    "equity": Term("Equity", "What an account is worth: its deposit, plus its gains, less its losses."),
    "target": Term(
        "Target and candidates", "How much of a coin a wave must close, and the positions that it can be taken from."
    ),
    "even-share": Term("Even share", "What a user gives if every position in a coin is cut by the same fraction."),
    "rr": Term(
        "Risk reduction (RR)",
        "The expected loss that a method removes, as a share of what the best choice removes. 1, or 100%, is as good "
        "as the best choice; 0 is no better than closing nothing; below 0 is worse.",
    ),
    "hindsight": Term(
        "Hindsight",
        "Scored on the prices that really followed, with positions held as they were. No method saw those prices.",
    ),
    "shortfall": Term("Shortfall", "What accounts owe beyond all that they have: the loss that falls to the exchange."),
    "markout": Term(
        "Markout",
        "What the traders who were closed would have gained by keeping their positions. "
        "Below zero, closing spared them a loss.",
    ),
    "gini": Term(
        "Burden Gini",
        "How unequal the shares closed are: 0 if every position in a coin loses the same share, and near 1 if a few "
        "lose everything and the rest nothing.",
    ),
    "unevenness": Term(
        "Unevenness", "The distance from closing the same share of every position, which has 0. It has no upper limit."
    ),
    "factor-leverage": Term(
        "Factor leverage",
        "The share of its equity that an account loses when the whole market rises by a typical move (one standard "
        "deviation). It is positive for an account that is short overall, and near 0 for a hedged one.",
    ),
    "in-sample": Term(
        "In-sample",
        "Measured on the same simulated prices that the best choice was fitted to, which flatters it a little. Other "
        "figures use fresh ones, where there are any.",
    ),
    "interval": Term(
        "95% interval", "The uncertainty from simulating prices at random. It leaves out errors in the data or model."
    ),
    "tail": Term(
        "VaR and CVaR",
        "The loss in bad cases. At a level of 0.95, VaR is the loss that the worst 5% of scenarios exceed, and CVaR is "
        "the mean loss in those.",
    ),
    "shadow-price": Term(
        "Shadow price",
        "The expected loss that closing one more dollar of a coin would remove, after the best choice. Below zero, the "
        "positions that are left are hedges, and closing them adds risk.",
    ),
    "outside-party": Term(
        "Outside party",
        "An imagined trader who takes whatever later trades leave unmatched. The larger it gets, the less the replay "
        "can be trusted.",
    ),
    "frontier": Term("The frontier", "The most even choice that exists for each risk reduction."),
    "admm": Term("ADMM", "The paper's solver. Its residuals measure how far it still is from an answer."),
    "overlap": Term("Overlap", "The share of what the exchange closed that a rule closes in the same positions."),
    "pairs": Term(
        "Pairs right",
        "Take one position that was closed and one that was spared, in the same coin: how often the rule ranks the "
        "closed one first. A coin toss gets 0.5.",
    ),
    "retained": Term(
        "Raw and retained", "All ADL trades (fills) in the data, and those in accounts that were rebuilt."
    ),
    "break": Term("Position break", "A trade that starts from another size than the one before it left: a gap."),
    "volatility": Term("Volatility", "The typical size of a coin's price moves, scaled to a year."),
    "covariance": Term("Covariance", "How strongly two coins move together."),
}


def wording_of(name: str) -> Wording:
    """Describe a row of a table of methods. A stored result may name a plug-in that is not loaded now."""
    if name in _TAIL_OPTIMAL:
        return _TAIL_OPTIMAL[name]
    method = method_named(name) if name in method_names() else PlugIn
    return Wording(method.brief, method.description)
