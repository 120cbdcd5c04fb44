"""Ctrl-C ends the command within a second, without a traceback, whatever it was doing."""

import os
import signal
import socket
import sys
import threading
import time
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


def _watch(signals: socket.socket) -> None:
    with signals:
        while number := signals.recv(1):
            if number[0] == signal.SIGINT:
                time.sleep(SECONDS_TO_TIDY_UP)
                _exit_now()


@contextmanager
def _last_resort() -> Iterator[None]:
    """Ends the process if KeyboardInterrupt does not.

    Python raises it only when the main thread next runs Python. A kernel may take long, a library may swallow it, and
    once polars is loaded a signal does not even end a wait.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    earlier = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=[reader], daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        writer.close()


@contextmanager
def stopping_on_ctrl_c() -> Iterator[None]:
    ours_to_handle = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not ours_to_handle or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = threading.Event()

    def interrupt(*signal_and_frame: object) -> None:
        pressed.set()
        sys.unraisablehook = lambda swallowed: None  # raised in a library's callback, it would print a traceback
        raise KeyboardInterrupt

    with _last_resort():
        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if pressed.is_set():
                with suppress(OSError, ValueError):
                    sys.stdout.flush()
                _exit_now()
            signal.signal(signal.SIGINT, signal.default_int_handler)
