"""Numeric loops: how they are declared, whether they run compiled, and how they are spread over threads.

A kernel is compiled when it is first called (see compiling.py). A process that solves one tiny book and exits would
spend far longer on that than on the solve, so there the same code runs as plain Python, and numba is never imported.
"""

import atexit
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from adlcli.core import limits
from adlcli.core.arrays import Ints
from adlcli.core.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

TINY = 40_000  # positions times scenarios, up to which plain Python is done before numba has loaded
FEWEST_SCENARIOS = 512  # In plain Python a position costs as much as this many scenarios, however few there are.
WORD = 64  # bits
ACCOUNTS_PER_CHUNK, MOST_CHUNKS = 640, 48

_single_run = ContextVar("single_run", default=False)
_uncompiled = ContextVar("uncompiled", default=False)
_rehearsal: ContextVar["_Rehearsal | None"] = ContextVar("rehearsal", default=None)


class Loop:
    """A function with a compiled twin, which is made when it is first needed."""

    def __init__(self, function: Callable[..., Any], *, reorder_sums: bool, inline: bool) -> None:
        self.function, self.reorder_sums, self.inline = function, reorder_sums, inline
        self.compiled: Any = None
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if _uncompiled.get():
            return self._call_uncompiled(arguments, keywords)
        if self.compiled is not None:
            return self.compiled(*arguments, **keywords)
        with off_the_clock():
            from adlcli.jit.compiling import first_call

            if rehearsal := _rehearsal.get():
                rehearsal.compile_if_needed(self)
        return first_call(self, arguments, keywords)

    def _call_uncompiled(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if (rehearsal := _rehearsal.get()) and not keywords:
            rehearsal.calls.setdefault(self, arguments)
        # As numpy's floats they divide by zero as compiled code does, and that never warns.
        numbers = [np.float64(each) if type(each) is float else each for each in arguments]
        with np.errstate(all="ignore"):
            return self.function(*numbers, **keywords)


class _Rehearsal:
    """A tiny run like the real one. Uncompiled, it shows which kernels will be called, and with which types."""

    def __init__(self, run: Callable[[], object]) -> None:
        self.calls: dict[Loop, tuple[Any, ...]] = {}
        self._run, self._thread, self._done = run, threading.get_ident(), False

    def compile_if_needed(self, wanted: Loop) -> None:
        """Compile all the run's kernels, the first time that one is missing from the cache."""
        from adlcli.jit.compiling import is_cached
        from adlcli.jit.parallel import compile_together

        # On a pool's thread the tiny run could wait for ever for a lock, such as a cached property's, of the real one.
        if self._done or threading.get_ident() != self._thread:
            return
        # This only saves time. A fault that matters comes again when the kernel is called, and is dealt with there.
        with suppress(Exception):
            if is_cached(wanted):
                return
            self._done = True
            with _setting(_uncompiled, True):
                self._run()
            compile_together(self.calls)


def kernel(function: Function) -> Function:
    """Declare a loop that allocates nothing. Sums may be reordered, which lets it use vector instructions."""
    return cast(Function, Loop(function, reorder_sums=True, inline=False))


def exact_kernel(function: Function) -> Function:
    """Declare a loop whose arithmetic runs as written, and so gives the same bits on any processor."""
    return cast(Function, Loop(function, reorder_sums=False, inline=False))


def kernel_part(function: Function) -> Function:
    """Declare a helper that is compiled into the kernels that call it by name. In Python it stays as it is."""
    function.__dict__["loop"] = Loop(function, reorder_sums=True, inline=True)
    return function


def exact_part(function: Function) -> Function:
    """Declare a helper like `kernel_part`, whose arithmetic runs as written."""
    function.__dict__["loop"] = Loop(function, reorder_sums=False, inline=True)
    return function


def compiled_as(part: Callable[..., Any]) -> Callable[[Function], Function]:
    """Declare a helper in numpy, which compiled kernels replace with `part`, a loop too slow for plain Python."""

    def declare(function: Function) -> Function:
        function.__dict__["loop"] = part.__dict__["loop"]
        return function

    return declare


def unsigned(indices: Ints) -> Ints:
    """View indices as unsigned, which spares a kernel the test for a negative index at each use."""
    return indices.astype(np.int64, copy=False).view(np.uint64)


def lanes(*span: int) -> Iterable[Any]:
    """Stand for `range` in a loop whose turns do not depend on each other. Uncompiled, numpy takes them all at once.

    Its body may not branch on the index: choose with `either`, and add up with `summed`.
    """
    return (slice(*span),)


def summed(term: Any) -> Any:
    """Mark what a loop over `lanes` adds to a total, as in `total += summed(weight[s] * slope[s])`."""
    return term.sum()


def either(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Stand for a conditional expression in a loop over `lanes`."""
    return np.where(condition, if_true, if_false)


def signs_lost(signs: Any, values: Any, changes: Any, length: float, first: int) -> np.uint64:
    """Return a bit for each of WORD entries from `first`: whether `value + length * change` leaves a sign of 1 or -1.

    The arrays are contiguous, and the signs are bytes. Zero counts as negative.
    """
    span = slice(first, first + WORD)
    lost = ((values[span] + length * changes[span] > 0) != (signs[span] > 0)) & (signs[span] != 0)
    return np.packbits(lost, bitorder="little").view("<u8")[0]


@contextmanager
def _setting(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def single_run() -> Iterator[None]:
    """Declare that the process solves once and exits, so that nothing later would repay the compiling."""
    with _setting(_single_run, True):
        yield


@contextmanager
def sized_for(positions: int, scenarios: int) -> Iterator[None]:
    """In a single run on a tiny book, run kernels uncompiled. Only the size decides, so that results repeat."""
    tiny = positions * max(scenarios, FEWEST_SCENARIOS) <= TINY
    with _setting(_uncompiled, tiny and _single_run.get()):
        yield


@contextmanager
def compiled_on_two_cores(rehearsal: Callable[[], object]) -> Iterator[None]:
    """If the block needs a kernel that was never compiled, compile all that `rehearsal` calls, two at a time."""
    with _setting(_rehearsal, _Rehearsal(rehearsal)):
        yield


class _Stopwatch:
    """A clock that stands still while any thread has paused it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses, self._paused_at, self._lost = 0, 0.0, 0.0

    def read(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else time.perf_counter()) - self._lost

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            if not self._pauses:
                self._paused_at = time.perf_counter()
            self._pauses += 1
        try:
            yield
        finally:
            with self._lock:
                self._pauses -= 1
                if not self._pauses:
                    self._lost += time.perf_counter() - self._paused_at


_stopwatch = _Stopwatch()


def clock() -> float:
    """Return seconds for timing a solve and for its deadline. They leave out compiling and loading kernels."""
    return _stopwatch.read()


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop the clock for what a process does once, such as a slow import."""
    with _stopwatch.paused():
        yield


def thread_count(requested: int | None) -> int:
    if requested is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(cores, limits.THREADS)
    if not 1 <= requested <= limits.THREADS:
        raise InputError(f"--threads is {requested}; give a number from 1 to {limits.THREADS}.")
    return requested


def chunk_count(accounts: int) -> int:
    """Sums are kept per chunk, and chunks depend on the data alone: any thread count gives the same bits."""
    return int(min(max(accounts // ACCOUNTS_PER_CHUNK, 1), MOST_CHUNKS))


def run_chunks(chunks: int, threads: int, work: Callable[[int, int], None]) -> None:
    """Call `work(first, stride)` on each thread; it takes chunks first, first + stride, and so on."""
    stride = min(threads, chunks)
    others = [_pool(os.getpid()).submit(copy_context().run, work, first, stride) for first in range(1, stride)]
    work(0, stride)
    for other in others:
        other.result()


def interruptibly(work: Callable[[], Value], seconds: float = math.inf) -> Value:
    """Run another library's long call on a thread of its own, since Python heeds Ctrl-C only between calls.

    After `seconds` it raises TimeoutError, and the call is left to end by its own limit.
    """
    outcome: Future[Value] = Future()
    deadline = time.perf_counter() + seconds

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        left = deadline - time.perf_counter()
        if left <= 0:
            atexit.register(thread.join)  # A C++ call that returns while Python shuts down aborts the process.
            raise TimeoutError
        thread.join(min(left, 0.1))  # On Windows a wait without a timeout cannot be interrupted.
    return outcome.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Each process gets its own pool, since threads do not survive a fork."""
    return ThreadPoolExecutor(limits.THREADS, thread_name_prefix=f"adl-{process}")
