"""Earlier releases, unpacked from git beside the checkout. They run on the same Python and libraries."""

import importlib.util
import io
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
FIRST_RELEASE = "e66b3a1"  # stored format 1
LAST_RELEASE = "766aaf4"  # stored format 2


def unpack_release(commit):
    """The folder of that commit's source, or None without git, this repository's history, or lz4 to run it."""
    if importlib.util.find_spec("lz4") is None:
        return None
    folder = CHECKOUT / ".bench_cache" / commit
    if folder.is_dir():
        return folder
    try:
        archive = subprocess.run(
            ["git", "archive", "--format=zip", commit], cwd=CHECKOUT, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    folder.parent.mkdir(exist_ok=True)
    unfinished = Path(tempfile.mkdtemp(dir=folder.parent))
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(unfinished)
    try:
        unfinished.rename(folder)
    except OSError:
        if not folder.is_dir():  # otherwise another test process unpacked it first
            raise
    return folder


def run_release(source, *arguments):
    """What the command of the package in the folder `source` prints."""
    command = [sys.executable, "-P", "-m", "adlcli", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(source)})
    assert done.returncode == 0, done.stderr
    return done.stdout


def rebuilt_by(source, raw, data):
    """The folder of the waves that the package in `source` rebuilds from the simulated files in `raw`."""
    run_release(source, "fetch", "--date", "2025-10-10", "--from", raw, "--data-dir", data)
    run_release(source, "reconstruct", "--wave", "all", "--data-dir", data)
    return data / "2025-10-10" / "waves"
