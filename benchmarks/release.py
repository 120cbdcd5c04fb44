"""The release to beat, unpacked from git beside the checkout. It runs on the same Python and libraries."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.measure import importing_from
from tests.support import releases

RELEASE = releases.LAST_RELEASE
Solve = Callable[..., dict[str, Any]]


def unpack_release() -> Path | None:
    folder = releases.unpack_release(RELEASE)
    if folder is None:
        print(f"\nSkipped: the comparison with release {RELEASE} needs git, this repository's history and lz4.")
    return folder


@contextmanager
def solver_of(source: Path) -> Iterator[Solve]:
    """A process that stays warm and solves on request, so that two versions can take turns."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=importing_from(source)) as worker:

        def solve(book: Path, **settings: Any) -> dict[str, Any]:
            assert worker.stdin is not None and worker.stdout is not None
            print(json.dumps({"book": str(book), **settings}), file=worker.stdin, flush=True)
            answer = json.loads(worker.stdout.readline())
            if not Path(answer["source"]).is_relative_to(source / "adlcli"):
                raise RuntimeError(f"{answer['source']} was measured in place of {source}.")
            if answer["status"] != "optimal":
                raise RuntimeError(f"{book.name} was not certified by {source}.")
            return answer

        yield solve
