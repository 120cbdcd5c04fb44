"""What was dropped, repaired or assumed on the way to an event's inputs, and what they still lack."""

import shlex
from collections.abc import Sequence

from adlcli.core.storage import marked_notes
from adlcli.core.text import routine
from adlcli.readers.event.schema import DAY_MS, conform
from adlcli.reconstruction.other_adl import OtherAdl, notes_on_other_adl, other_adl
from adlcli.workspace.event import Event, data_folder, day_start

CONTENTS = {
    "candles": "hourly bars",
    "lots": "lot sizes",
    "margin_tiers": "margin tiers",
    "marks": "marks",
    "cash": "funding and the ledger",
}


def caveats(event: Event) -> list[str]:
    manifest = event.manifest
    stored = [
        *manifest["notes"],
        *(note for notes in manifest["missing"].values() for note in notes),
        *(note for entry in manifest["tables"].values() for note in entry["notes"]),
    ]
    notes = [
        *marked_notes(stored, manifest),
        *_on_market_data(event),
        *notes_on_other_adl(other_adl_of(event)),
        *event.notes_on_edits(),
    ]
    return list(dict.fromkeys(notes))


def other_adl_of(event: Event) -> tuple[OtherAdl, ...]:
    """Total the ADL on the event's tape that is on another dex or another day."""
    tape, day = event.manifest["tape"], day_start(event.manifest["date"])
    stays_within_the_day = tape["fills"] and day <= tape["first_time"] and tape["last_time"] < day + DAY_MS
    can_skip = stays_within_the_day and "fills" not in event.edited()
    return other_adl(conform("fills").lazy() if can_skip else event.scan("fills"), event.scan("other_fills"), day)


def in_words(items: Sequence[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _on_market_data(event: Event) -> list[str]:
    """Say what an event that can be replayed lacks, and give the one command that gets it."""
    manifest, stored = event.manifest, event.digests
    if not (manifest["tape"]["adl_fills"] and {"snapshot_accounts", "snapshot_positions"} & stored.keys()):
        return []
    lacking = [name for name in ("candles", "lots", "margin_tiers") if name not in stored]
    parts = [CONTENTS[name] for name in lacking]
    if "candles" in manifest["missing"] and "candles" in stored:
        parts.insert(0, f"some {CONTENTS['candles']}")
    if not parts:
        return []
    command = f"adl fetch --date {manifest['date']} --source markets"
    if event.folder.parent.resolve() != data_folder(None).resolve():
        command += f" --data-dir {shlex.quote(str(event.folder.parent))}"
    note = f"The stored event lacks {in_words(parts)}. To get them from Binance and the API, run: {command}"
    if "candles" in lacking or "candles" in manifest["missing"]:
        return [
            note,
            "A coin without bars has a guessed volatility. Bars of your own can be given with --history FILE.",
        ]
    return [note if "lots" in manifest["missing"] else routine(note)]
