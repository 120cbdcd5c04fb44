"""A book that stays in memory, takes each block's changes, and answers with the settlement."""

from dataclasses import replace
from typing import Any

from adlcli.core.book import Book
from adlcli.core.book_changes import with_changes
from adlcli.core.errors import AdlError, InputError
from adlcli.policies.solution import Solution
from adlcli.settlement import protocol
from adlcli.settlement.fills import Rule, settlement_of
from adlcli.settlement.terms import Terms

UNEXPECTED = 1  # the exit code of a command that fails in a way that adl did not foresee


class Server:
    """The book holds its bankrupt accounts among the others, so that a block need not move any in or out."""

    def __init__(self, book: Book, rule: Rule, terms: Terms) -> None:
        self._book, self._rule, self._terms = book, rule, terms
        self._start: Solution | None = None
        self.requests, self.refused = 0, 0

    def answer(self, line: bytes | None) -> bytes:
        """Reply to one of `protocol.lines_of`. Nothing that a request does can end the server."""
        self.requests += 1
        try:
            return self._settle(protocol.block_in(line))
        except AdlError as error:
            code, message = error.exit_code, str(error)
        except MemoryError:
            code, message = InputError.exit_code, "Out of memory. Use fewer scenarios, or send a smaller request."
        except Exception as error:
            code, message = UNEXPECTED, f"adl failed with {type(error).__name__}: {error}"
        self.refused += 1
        return protocol.error_line(protocol.id_in(line), code, message)

    def _settle(self, block: protocol.Block) -> bytes:
        for_this_block: dict[str, Any] = {
            "targets": block.targets,
            "fill_prices": block.fill_prices,
            "fund": block.fund,
        }
        terms = replace(self._terms, **{name: value for name, value in for_this_block.items() if value is not None})
        book = with_changes(self._book, prices=block.prices, positions=block.positions or (), equity=block.equity)
        settlement = settlement_of(book, self._rule, terms, self._start)
        reply = protocol.reply_line(block.id, settlement)
        # Nothing is kept until nothing more can fail. A block without fills leaves the last useful start in place.
        self._book = book
        if len(settlement.fills):
            self._start = settlement.solution
        return reply
