"""The command line: it parses, calls the library and prints. Nothing heavy is imported until a command runs."""

import atexit
import errno
import gc
import os
import sys
from typing import NoReturn

from adlcli.cli.interrupts import stopping_on_ctrl_c
from adlcli.core.errors import AdlError
from adlcli.core.text import printable, without_credentials


def _fail(message: str, code: int) -> NoReturn:
    print(f"Error: {printable(without_credentials(message))}", file=sys.stderr)
    sys.exit(code)


def main() -> None:
    """Run the command line. This is the one place where failures become exit codes."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal's encoding lacks is no failure
    # Matrices here are small, and idle BLAS threads would spin on the cores that the solver's own threads need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The collector's walks over the libraries' objects, as they load and again at exit, are much of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        with stopping_on_ctrl_c():
            from adlcli.cli.commands import app

            app(prog_name="adl")
    except AdlError as error:
        _fail(str(error), error.exit_code)
    except MemoryError:
        _fail("Out of memory. Use fewer scenarios or a smaller input; what was stored before is unchanged.", 2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space and run this again" if full else "Check the path and its permissions"
        _fail(f"{place}{error.strerror or error}. {fix}; what was stored before is unchanged.", 2)
