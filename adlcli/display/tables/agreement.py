"""How well each queue explains the exchange, as a table."""

from collections.abc import Collection, Mapping

from adlcli.core.text import ratio
from adlcli.display.text_table import TextTable
from adlcli.evaluation.agreement import CHANCE, Agreement
from adlcli.policies.registry import shown_methods


def agreement_tables(queues: Mapping[str, Agreement], asked_for: Collection[str] = ()) -> list[TextTable]:
    """Make the one table, or none where there is nothing to compare with."""
    if not queues:
        return []
    rows = [
        [name, ratio(queues[name].overlap), ratio(queues[name].pair_agreement)]
        for name in shown_methods(queues, asked_for)
    ]
    first = next(iter(queues.values()))
    rows.append(["chance (pro rata)", ratio(first.pro_rata_overlap), ratio(CHANCE if first.pairs else None)])
    headers = ["Queue", "Overlap", f"Pairs right, of {first.pairs:,}"]
    return [TextTable(title="Agreement with the exchange", headers=headers, rows=rows)]
