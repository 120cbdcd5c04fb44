"""How well each queue explains the exchange, as a table."""

from collections.abc import Mapping

from adlcli.display.text_table import TextTable, ratio
from adlcli.evaluation.agreement import CHANCE, Agreement


def agreement_tables(queues: Mapping[str, Agreement]) -> list[TextTable]:
    """No table where there is nothing to compare with."""
    if not queues:
        return []
    rows = [[name, ratio(each.overlap), ratio(each.pair_agreement)] for name, each in queues.items()]
    first = next(iter(queues.values()))
    rows.append(["chance (pro rata)", ratio(first.pro_rata_overlap), ratio(CHANCE if first.pairs else None)])
    headers = ["Queue", "Overlap", f"Pairs right, of {first.pairs:,}"]
    return [TextTable(title="Agreement with the exchange", headers=headers, rows=rows)]
