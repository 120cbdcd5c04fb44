"""How the summary of a report reads."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.report import coverage_grids, score_grids
from adlcli.views.parts import Parts
from adlcli.views.scoring import scores

if TYPE_CHECKING:
    from adlcli.pipeline.replaying import Report


def report(result: Report) -> Parts:
    yield f"Report: {result.report}"
    yield from [f"Charts: {result.charts[0].parent}"] if result.charts else []
    if result.evaluation is None:
        yield result.finding
        return
    yield coverage_grids.brief_coverage_grid(result.coverage)
    if len(result.evaluation.waves) > 1:
        yield score_grids.event_grids(result.evaluation)[0]
    yield from ("", result.finding)
    yield from scores(next(iter(result.evaluation.waves.values())))


VIEWS = {"Report": report}
