from dataclasses import dataclass, field

from adlcli.core.results import shown
from adlcli.core.text import dollars, routine
from adlcli.display.field_tables import figures_table, records_table
from adlcli.display.notes import folded, notes_of


@dataclass
class Bill:
    who: str
    owed: float | None = field(default=None, metadata=shown("Owed by {who}", dollars))
    status: str | None = field(default=None, metadata=shown("Status", order=-1))
    remark: str = field(default="late", metadata=shown("Remark", group="remarks"))


def test_a_field_shows_itself_unless_it_is_empty():
    assert figures_table("", Bill("Ann", 2.5, "open")).rows == [["Status", "open"], ["Owed by Ann", "$2.50"]]
    table = records_table("", "Bill", {"first": Bill("Ann", 2.5), "second": Bill("Ann")})
    assert (table.headers, table.rows) == (["Bill", "Owed by Ann"], [["first", "$2.50"], ["second", "-"]])


def test_methods_skipped_for_one_reason_are_one_note():
    skipped = {"a": "No entries.", "b": "No entries.", "c": "No fills.", "d": "No entries."}
    assert notes_of({"skipped": skipped}) == ["a, b and d are skipped. No entries.", "c is skipped. No fills."]


def test_routine_notes_are_counted_and_the_others_kept():
    waves = [{"wave": "tau1", "notes": [routine("Dust."), "Stale."]}, {"wave": "tau2", "notes": ["Stale."]}]
    notes = notes_of({"notes": [routine("Ignored a column."), "Guessed."], "waves": waves})
    assert notes == ["Ignored a column.", "Guessed.", "tau1: Dust.", "Stale."]
    assert folded(notes) == ["Guessed.", "Stale.", "2 routine notes not shown; --verbose lists all."]
