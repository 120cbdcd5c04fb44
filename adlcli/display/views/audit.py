"""How an audit reads."""

from adlcli.core.text import dollars
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts
from adlcli.evaluation.audit.checks import Audit, CheckResult

_CHECKS = {
    "split_by_equity": "Splitting by equity",
    "split_by_coin": "Splitting by coin",
    "split_by_hedge": "Splitting off a hedge",
    "wash_trade": "Wash trade",
    "two_parts": "Target in parts",
    "add_hedge": "Adding a hedge",
    "top_up": "Topping up",
}


def _verdict(found: CheckResult) -> str:
    if not found.attempts:
        return "nothing to try"
    if found.violated:
        return "violated"
    return "rewarded" if found.gain else "no gain found"


def audit(result: Audit) -> Parts:
    every = result.splits | result.checks | result.incentives
    checks = {title: every[kind] for kind, title in _CHECKS.items()}
    yield TextTable(
        f"Audit of {result.method}, on a target of {dollars(result.target_notional)}",
        ["Check", "Attempts", "Worst gain", "Verdict"],
        [[title, str(found.attempts), dollars(found.gain), _verdict(found)] for title, found in checks.items()],
    )
    yield f"A gain is notional that is spared. Up to {dollars(result.noise)} is numerical noise, and counts as none."
    yield "A hedge or a top-up changes the trader's own risk, so rewarding one is no violation."
    for title, found in checks.items():
        if found.gain:
            change = f"{dollars(found.closed_after)} of it is closed instead of {dollars(found.closed_before)}"
            yield from ("", f"{title}, account {found.account}: {found.how}, and {change}.")


VIEWS = {"Audit": audit}
