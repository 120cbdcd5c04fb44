"""How a fetch reads."""

from adlcli.core.text import counted, dollars, iso_time
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts
from adlcli.workspace.fetched import Fetched


def fetched(result: Fetched) -> Parts:
    if result.dry_run:
        size = "size not known" if result.bytes is None else f"{result.bytes / 1e6:,.1f} MB"
        yield f"Dry run for {result.date} from '{result.source}': {size}, ${result.cost_usd:.2f}. Nothing was fetched."
        if result.licence:
            yield f"Licence: {result.licence}"
        yield TextTable("Would fetch", ["File"], [[name] for name in result.files])
        return
    tape = result.tape
    yield f"Stored {result.date} in {result.folder}"
    if tape["fills"]:
        yield (
            f"Tape: {counted(tape['fills'], 'perp fill')} ({dollars(tape['notional'])}) from "
            f"{iso_time(tape['first_time'])} to "
            f"{iso_time(tape['last_time'])}; {counted(tape['adl_fills'], 'ADL fill')}; "
            f"{counted(tape['position_breaks'], 'position break')}."
        )
    yield TextTable("Inputs", ["Table", "Rows"], [[name, f"{rows:,}"] for name, rows in result.tables.items()])
    yield ""
    yield from result.attribution
    if result.current_book:
        yield f"Current state: adl solve --book {result.current_book} --target COIN=SIZE"
    if tape["adl_fills"]:
        yield "Next: adl waves, or adl replay for the whole analysis."


VIEWS = {"Fetched": fetched}
