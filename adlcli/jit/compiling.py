"""Compiling kernels with numba, and caching them between runs. Imported only when a kernel is about to run compiled.

Kernels are tuned with options that numba does not document. If some later numba refuses those, the kernel is compiled
again with the documented ones alone, and runs more slowly.
"""

import getpass
import hashlib
import inspect
import os
import tempfile
import threading
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np

from adlcli.core import progress
from adlcli.core.garbage import without_cycle_collection
from adlcli.jit import kernels
from adlcli.jit.kernels import WORD, Loop

VECTOR_MATH = {"contract", "reassoc", "nsz"}
# Reference counting on array slices (_nrt) would cost more than the arithmetic of a small account.
TUNING = {"_nrt": False, "no_cfunc_wrapper": True}
HELPER_TUNING = {"forceinline": True, "no_cpython_wrapper": True}  # Passing tuples of arrays costs more than the work.
KERNEL_TUNING = {"forceinline": False}  # A kernel that a helper calls would inherit True, and get no machine code.
QUICK_PIPELINE_FROM, QUICK_PIPELINE_TO = (0, 62), (0, 68)  # The versions of numba that pipeline.py was tried on.

_COMPILER_FILES = [Path(__file__).with_name(f"{name}.py") for name in ("compiling", "pipeline", "vector_instructions")]
_making_twins = threading.RLock()


@kernels.kernel_part
def _summed(term: Any) -> Any:
    return term


@kernels.kernel_part
def _either(condition: Any, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false


@kernels.kernel_part
def _signs_lost(signs: Any, values: Any, changes: Any, length: float, first: int) -> np.uint64:
    lost = np.uint64(0)
    for bit in range(WORD):
        sign, is_positive = signs[first + bit], values[first + bit] + length * changes[first + bit] > 0
        lost |= np.uint64(sign != 0 and is_positive != (sign > 0)) << np.uint64(bit)
    return lost


WHEN_COMPILED: dict[Any, Any] = {
    kernels.lanes: range,
    kernels.summed: _summed,
    kernels.either: _either,
    kernels.signs_lost: _signs_lost,
}


def first_call(loop: Loop, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Call a kernel that this process has not yet run compiled, and keep the twin that worked."""
    twin = None
    try:
        with kernels.off_the_clock():
            twin = compiled_twin(loop)
        result = twin(*arguments, **keywords)
    except Exception as refusal:
        if twin is not None and twin.signatures:  # It compiled, so the fault is the kernel's own.
            raise
        twin = compiled_twin(loop, tuned=False)
        result = twin(*arguments, **keywords)
        warnings.warn(
            f"numba {numba.__version__} refused adl's tuning ({type(refusal).__name__}), so adl runs more slowly. "
            f"Upgrade adlcli, or install numba {QUICK_PIPELINE_TO[0]}.{QUICK_PIPELINE_TO[1]}.",
            stacklevel=1,
        )
    loop.compiled = twin
    return result


def compiled_twin(loop: Loop, *, tuned: bool = True) -> Any:
    """Return numba's version of a loop. It compiles, or loads from the cache, when it is called with new types."""
    with _making_twins:
        return _twin(loop, tuned)


def is_cached(loop: Loop) -> bool:
    """Whether some process has compiled this very kernel before. A wrong answer costs only time."""
    pattern = f"*{loop.function.__name__}_{_fingerprint(loop)}-*.nbi"
    return any(Path(compiled_twin(loop).stats.cache_path or os.devnull).glob(pattern))


def loops_in(loop: Loop) -> set[Loop]:
    """Return the loop, and every helper that is compiled into it."""
    helpers = [value for value in _globals_used(loop).values() if isinstance(value, Loop)]
    return {loop}.union(*map(loops_in, helpers))


@cache
def _twin(loop: Loop, tuned: bool) -> Any:
    if tuned and loop.function is _signs_lost:
        from adlcli.jit import vector_instructions

        return vector_instructions.signs_lost
    function = _calling_twins(loop, tuned)
    options = {"error_model": "numpy", "fastmath": VECTOR_MATH if loop.reorder_sums else False}
    if tuned:
        options |= TUNING | (HELPER_TUNING if loop.inline else KERNEL_TUNING) | _pipeline_option()
    if loop.inline:
        return numba.njit(**options)(function)
    # numba names its cache after the function, and by itself sees no change outside that function's file.
    function.__qualname__ += f"_{_fingerprint(loop)}{'' if tuned else '_untuned'}"
    return _announced(_cached(function, options | {"nogil": True}))


def _pipeline_option() -> dict[str, Any]:
    if not QUICK_PIPELINE_FROM <= numba.version_info.short <= QUICK_PIPELINE_TO:
        return {}
    from adlcli.jit.pipeline import QuickCompiler

    return {"pipeline_class": QuickCompiler}


def _globals_used(loop: Loop) -> dict[str, Any]:
    """Return the global values that the loop names, with each helper as the `Loop` that is compiled in its place."""
    known, used = loop.function.__globals__, {}
    for name in loop.function.__code__.co_names:
        if name not in known:
            continue
        value = known[name]
        if isinstance(value, FunctionType):
            value = WHEN_COMPILED.get(value, value)
            value = getattr(value, "loop", value)
        used[name] = value
    return used


def _calling_twins(loop: Loop, tuned: bool) -> FunctionType:
    """Copy the function, so that the name of each helper stands for its compiled twin."""
    function, used = loop.function, _globals_used(loop)
    twins = {name: _twin(value, tuned) if isinstance(value, Loop) else value for name, value in used.items()}
    return FunctionType(
        function.__code__, function.__globals__ | twins, argdefs=function.__defaults__, closure=function.__closure__
    )


@cache
def _fingerprint(loop: Loop) -> str:
    """Hash all that is compiled into a kernel: its file, its helpers' files, its constants and its records' fields."""
    parts = [_file_digest(str(path)) for path in (*_COMPILER_FILES, inspect.getfile(loop.function))]
    for value in [*_globals_used(loop).values(), *loop.function.__annotations__.values()]:
        if isinstance(value, Loop):
            parts.append(_fingerprint(value))
        elif isinstance(value, int | float | str | tuple):
            parts.append(repr(value))
        elif isinstance(value, type) and issubclass(value, tuple):
            parts.append(repr(getattr(value, "_fields", ())))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:12]


@cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # The package was installed without its source, and then numba caches nothing either.
        return ""


def _announced(dispatcher: Any) -> Any:
    """Show the wait, and keep it out of solve times. A call with known types never comes this way."""
    compile_silently = dispatcher.compile

    def compile_openly(signature: Any) -> Any:
        with kernels.off_the_clock(), progress.task("Compiling (first run only)"), without_cycle_collection():
            return compile_silently(signature)

    dispatcher.compile = compile_openly
    return dispatcher


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba can write neither beside the source nor in the user's cache folder.
        spare = _private_temporary_folder()
        if spare:
            numba.config.CACHE_DIR = str(spare)
        return numba.njit(cache=spare is not None, **options)(function)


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
