"""How numeric loops are compiled, cached between runs, and spread over threads."""

import getpass
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from adlcli import limits
from adlcli.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

# Reference counting on array slices (_nrt) would cost more than the arithmetic of a small account.
COMMON = {"error_model": "numpy", "_nrt": False}
VECTOR_MATH = {"contract", "reassoc", "nsz"}


def kernel(function: Function) -> Function:
    """Compile a loop that allocates nothing. Sums may be reordered, which lets it use vector instructions."""
    return _compile(function, fastmath=VECTOR_MATH)


def kernel_part(function: Function) -> Function:
    """Compile a helper into the kernels that call it: passing it tuples of arrays would cost more than its work."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": VECTOR_MATH}
    return cast(Function, numba.njit(**COMMON, **options)(function))


def exact_kernel(function: Function) -> Function:
    """Compile a loop whose arithmetic must run as written."""
    return _compile(function)


def _compile(function: Function, **extra: Any) -> Function:
    options = {"nogil": True, "no_cfunc_wrapper": True, **COMMON, **extra}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba can write neither beside the source nor in the user's cache folder
        spare = _private_temporary_folder()
        if spare:
            numba.config.CACHE_DIR = str(spare)
        return cast(Function, numba.njit(cache=spare is not None, **options)(function))


def _private_temporary_folder() -> Path | None:
    """Cached code gets executed, so only a folder that no other user can write to will do."""
    try:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir()) / f"adlcli-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != user or status.st_mode & 0o077)
    return None if shared else folder


def thread_count(requested: int | None) -> int:
    if requested is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(cores, limits.THREADS)
    if not 1 <= requested <= limits.THREADS:
        raise InputError(f"--threads is {requested}; give a number from 1 to {limits.THREADS}.")
    return requested


def chunk_count(accounts: int) -> int:
    """Sums are kept per chunk, and chunks depend on the data alone: any thread count gives the same bits."""
    return int(min(max(accounts // 640, 1), 48))


def run_chunks(chunks: int, threads: int, work: Callable[[int, int], None]) -> None:
    """Call `work(first, stride)` on each thread; it takes chunks first, first + stride, and so on."""
    stride = min(threads, chunks)
    others = [_pool(os.getpid()).submit(work, first, stride) for first in range(1, stride)]
    work(0, stride)
    for other in others:
        other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(limits.THREADS, thread_name_prefix=f"adl-{process}")
