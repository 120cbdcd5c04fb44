"""Ctrl-C ends the command within a second, without a traceback, whatever it was doing."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

INTERRUPTED = 130
SECONDS_TO_TIDY_UP = 0.7
SHOW_CURSOR = b"\x1b[?25h"


def _exit_now() -> NoReturn:
    """Without waiting for other threads, which may be deep in HiGHS or the compiler. Files are replaced atomically."""
    if os.isatty(2):
        os.write(2, SHOW_CURSOR)  # a progress bar hides it
    os._exit(INTERRUPTED)


@contextmanager
def stopping_on_ctrl_c() -> Iterator[None]:
    ours_to_handle = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not ours_to_handle or threading.current_thread() is not threading.main_thread():
        yield
        return
    # Raised inside a library's callback, the exception is swallowed; then this ends the process.
    last_resort = threading.Timer(SECONDS_TO_TIDY_UP, _exit_now)
    pressed = threading.Event()

    def interrupt(*signal_and_frame: object) -> None:
        if not pressed.is_set():
            pressed.set()
            sys.unraisablehook = lambda swallowed: None
            last_resort.start()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if pressed.is_set():
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            _exit_now()
        signal.signal(signal.SIGINT, signal.default_int_handler)
