"""How a cascade reads."""

from adlcli.core.text import counted, dollars
from adlcli.counterfactual.result import Cascade
from adlcli.display.findings import cascade_finding
from adlcli.display.tables import cascade as cascade_tables
from adlcli.display.views.parts import NOTES, Parts
from adlcli.display.vocabulary import TERMS


def cascade(result: Cascade) -> Parts:
    yield str(cascade_finding(result))
    yield NOTES
    yield cascade_tables.loss_table(result)
    waves = counted(len(result.nothing_closed.waves), "wave")
    yield (
        f"Loss is what accounts are expected to owe beyond their equity, after {waves} with "
        f"{dollars(result.target_notional)} to close."
    )
    if result.ranked_by == "rr":
        yield (
            "RR, the risk reduction, is 0 for no ADL at all and 1 for risk-optimal. "
            "That is the best wave by wave only, so RR may pass 1."
        )
    yield cascade_tables.burden_table(result)
    yield cascade_tables.left_over_table(result)
    yield _explained("outside-party")
    for horizon in result.hindsight_minutes:
        yield cascade_tables.hindsight_table(result, horizon)
    if result.hindsight_minutes:
        yield from (_explained("shortfall"), cascade_tables.BELOW_MARGIN, _explained("markout"))
    yield from ("", "Assumed:", *(f"- {assumption}" for assumption in result.assumptions))
    if result.folder:
        yield f"Each method's closes are in {result.folder}."
    if result.path:
        yield f"Wrote {result.path}"


def _explained(term: str) -> str:
    return f"{TERMS[term].name}: {TERMS[term].meaning}"


VIEWS = {"Cascade": cascade}
