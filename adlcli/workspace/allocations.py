"""The allocations that `solve` and `evaluate` store in a wave's folder.

Both write allocations/METHOD.parquet. What `evaluate` stored is replaced by every later run, so it is never older
than the scores beside it. What `solve` stored is the user's, and only another `solve` replaces it.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from adlcli.core.config import Config
from adlcli.core.storage import transaction
from adlcli.policies.allocate import Solution
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import intact_record, write_with_record
from adlcli.workspace.event import fingerprint

ALLOCATIONS, EVALUATION_RECORD = "allocations", "evaluation.json"
BESIDE_SOLVED = ".evaluated"  # It ends the name of a scored allocation that differs from the one that `solve` stored.


@dataclass(frozen=True)
class WaveAllocations:
    """The stored allocations of one wave. The caller holds the event's lock."""

    wave_folder: Path
    instance_key: str  # the cache key of the book, its targets and its price model
    config: Config
    targets: Mapping[str, float]  # those that were given in place of the wave's own

    def store_solved(self, solution: Solution, method_key: Mapping[str, Any]) -> Path:
        """Store a solution that the user asked for. `method_key` covers the method's options and its code."""
        content = table_bytes(solution.allocation, ".parquet")
        return self._store(solution.method, content, solution, method_key, stored_by="solve")

    def store_evaluated(self, solution: Solution, method_key: Mapping[str, Any]) -> Path:
        """Store a solution that was scored, under another name if the usual one holds a different one from `solve`."""
        method, content = solution.method, table_bytes(solution.allocation, ".parquet")
        solved = self._record_of_solve(method)
        if solved and hashlib.sha256(content).hexdigest() not in solved["sha256"].values():
            return self._store(method + BESIDE_SOLVED, content, solution, method_key, stored_by="evaluate")
        self._remove(method + BESIDE_SOLVED)
        if solved:
            return self._table(method)
        return self._store(method, content, solution, method_key, stored_by="evaluate")

    def remove_evaluated(self, methods: Iterable[str]) -> None:
        """Remove what an earlier evaluation stored for methods that now give no allocation."""
        for method in methods:
            self._remove(method + BESIDE_SOLVED)
            if not self._record_of_solve(method):
                self._remove(method)

    def _table(self, name: str) -> Path:
        return self.wave_folder / ALLOCATIONS / f"{name}.parquet"

    def _record(self, name: str) -> Path:
        return self._table(name).with_suffix(".json")

    def _store(
        self,
        name: str,
        content: bytes,
        solution: Solution,
        method_key: Mapping[str, Any],
        stored_by: Literal["solve", "evaluate"],
    ) -> Path:
        table = self._table(name)
        details = solution.to_json() | {
            "config": self.config.recorded(),
            "targets": dict(self.targets),
            "made_with": method_key,
            "stored_by": stored_by,
        }
        cache_key = fingerprint(self.instance_key, method_key)
        with transaction(table.parent) as staging:
            write_with_record(staging, self._record(name).name, cache_key, {table.name: content}, details)
        return table

    def _remove(self, name: str) -> None:
        """A table that is not as its record says is someone's own work, and stays."""
        if intact_record(self._record(name)):
            self._table(name).unlink()
            self._record(name).unlink()

    def _record_of_solve(self, method: str) -> dict[str, Any] | None:
        record = intact_record(self._record(method))
        if record is None:
            return None
        if "stored_by" in record:
            return record if record["stored_by"] == "solve" else None
        # An older record does not say who wrote it. It is the evaluation's if both timed the very same solve.
        scores = (intact_record(self.wave_folder / EVALUATION_RECORD) or {}).get("methods", {})
        was_evaluated = method in scores and scores[method]["solve_seconds"] == record["solve_seconds"]
        return None if was_evaluated else record
