"""The release to beat, unpacked from git beside the checkout. It runs on the same Python and libraries."""

import io
import json
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.measure import CHECKOUT, importing_from

RELEASE = "e66b3a1"
Solve = Callable[..., dict[str, Any]]


def unpack_release() -> Path | None:
    folder = CHECKOUT / ".bench_cache" / RELEASE
    if not folder.is_dir():
        try:
            archive = subprocess.run(["git", "archive", "--format=zip", RELEASE], cwd=CHECKOUT, capture_output=True)
            archive.check_returncode()
        except (OSError, subprocess.CalledProcessError):
            print(f"\nSkipped: the comparison with release {RELEASE} needs git and this repository's history.")
            return None
        unfinished = folder.with_suffix(".part")
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(unfinished)
        unfinished.rename(folder)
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
