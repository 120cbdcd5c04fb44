"""Coverage and health as tables."""

from collections import Counter
from collections.abc import Sequence

from adlcli.core.text import dollars
from adlcli.display.field_tables import records_table
from adlcli.display.text_table import TextTable, whole_dollars
from adlcli.reconstruction.coverage import HEALTH, Coverage
from adlcli.reconstruction.self_check import MET, MISSED, NOT_CHECKED, Fact

MOST_VICTIMS = 3
MOST_SIDE_BY_SIDE = 4


def _figures_by_wave(title: str, coverages: Sequence[Coverage], group: str = "") -> TextTable:
    """Show a group of the fields with a column for each wave."""
    table = records_table(title, "", {coverage.wave: coverage for coverage in coverages}, group=group)
    headers, *rows = map(list, zip(table.headers, *table.rows, strict=True))
    return TextTable(title, headers, rows)


def full_coverage_tables(coverages: Sequence[Coverage]) -> list[TextTable]:
    figures = _figures_by_wave("Coverage", coverages)
    times = ["Time (UTC)", *(coverage.time.partition("T")[2].removesuffix("Z") for coverage in coverages)]
    left_out = [
        [coverage.wave, entry.reason, f"{entry.accounts:,}", f"{entry.adl_fills:,}", dollars(entry.adl_notional)]
        for coverage in coverages
        for entry in coverage.left_out
    ]
    tables = [
        TextTable(figures.title, figures.headers, [times, *figures.rows]),
        TextTable("Left out", ["Wave", "Why", "Accounts", "ADL fills", "ADL notional"], left_out, (0, 1)),
        close_out_table(coverages),
        _figures_by_wave("Health", coverages, HEALTH),
    ]
    return [table for table in tables if table.rows]


def close_out_table(coverages: Sequence[Coverage]) -> TextTable:
    """List each wave's largest victims, of those that could be rebuilt."""
    rows = []
    for coverage in coverages:
        rebuilt = [each for each in coverage.close_outs if each.notional is not None]
        for each in sorted(rebuilt, key=lambda each: -(each.notional or 0.0))[:MOST_VICTIMS]:
            name = each.user[:10] + ".." + each.account[len(each.user) - 4 :] if len(each.user) > 16 else each.account
            figures = (each.notional, each.equity_at_adl_prices, each.equity_at_marks)
            rows.append([coverage.wave, name, *map(dollars, figures)])
    headers = ["Wave", "Account", "Notional", "Equity at ADL prices", "At marks"]
    return TextTable(title="Largest accounts being closed out", headers=headers, rows=rows, text_columns=(0, 1))


def self_check_tables(facts: Sequence[Fact]) -> list[TextTable]:
    """Make the table of facts, whose title is the verdict, unless there is nothing to check."""
    if not facts:
        return []
    count = Counter(fact.status for fact in facts)
    title = f"Against the published facts: {count[MET]} met, {count[MISSED]} missed"
    if count[NOT_CHECKED]:
        title += f", {count[NOT_CHECKED]} not checked until adl reconstruct has built the first three waves"
    rows = [[fact.fact, fact.published, fact.found or "-", fact.status] for fact in facts]
    return [
        TextTable(title=title, headers=["Fact", "Published", "Found", "Result"], rows=rows, text_columns=(0, 1, 2, 3))
    ]


def brief_coverage_table(coverages: Sequence[Coverage]) -> TextTable:
    """Give each wave a row, for more waves than fit side by side."""
    rows = [
        [
            each.wave,
            *whole_dollars(each.raw_notional, each.retained_notional),
            *(
                f"{count:,}"
                for count in (
                    each.movable_accounts,
                    each.closed_out_accounts,
                    each.position_breaks,
                    each.fills_beyond_position,
                    each.accounts_without_equity,
                )
            ),
            *(whole_dollars(each.imbalance_notional) if each.whole_exchange else ["(partial)"]),
        ]
        for each in coverages
    ]
    return TextTable(
        "Coverage and health",
        ["Wave", "Raw", "Retained", "Can move", "Victims", "Breaks", "Beyond position", "No equity", "Imbalance"],
        rows,
    )


def coverage_tables(coverages: Sequence[Coverage]) -> list[TextTable]:
    return full_coverage_tables(coverages) if len(coverages) <= MOST_SIDE_BY_SIDE else [brief_coverage_table(coverages)]
