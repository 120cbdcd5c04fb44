"""Compiling kernels with numba, and caching them between runs. Imported only when a kernel is about to run compiled."""

import getpass
import hashlib
import inspect
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from adlcli.core import progress
from adlcli.jit import kernels, vector_instructions
from adlcli.jit.kernels import Loop

# Reference counting on array slices (_nrt) would cost more than the arithmetic of a small account.
COMMON = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
VECTOR_MATH = {"contract", "reassoc", "nsz"}

_making_twins = threading.RLock()


@kernels.kernel_part
def _summed(term: Any) -> Any:
    return term


@kernels.kernel_part
def _either(condition: Any, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false


WHEN_COMPILED: dict[Any, Any] = {
    kernels.lanes: range,
    kernels.summed: _summed,
    kernels.either: _either,
    kernels.signs_lost: vector_instructions.signs_lost,
}


def compiled_twin(loop: Loop) -> Any:
    """numba's version of a loop. It compiles, or loads from the cache, when it is called with new types."""
    with _making_twins:
        if loop.compiled is None:
            function = _calling_twins(loop)
            options = COMMON | {"fastmath": VECTOR_MATH if loop.reorder_sums else False}
            if loop.inline:  # passing a helper tuples of arrays would cost more than its work
                loop.compiled = numba.njit(forceinline=True, no_cpython_wrapper=True, **options)(function)
            else:
                # numba names its cache after the function, and by itself sees no change outside that function's file.
                function.__qualname__ += f"_{_fingerprint(loop)}"
                loop.compiled = _announced(_cached(function, options | {"nogil": True}))
        return loop.compiled


def _globals_used(loop: Loop) -> Iterator[tuple[str, Any]]:
    known = loop.function.__globals__
    for name in loop.function.__code__.co_names:
        if name in known:
            value = known[name]
            if isinstance(value, FunctionType):
                value = WHEN_COMPILED.get(value, value)
            yield name, vars(value).get("loop", value) if isinstance(value, FunctionType) else value


def _calling_twins(loop: Loop) -> FunctionType:
    """A copy of the function in which the name of each helper stands for its compiled twin."""
    function = loop.function
    twins = {name: compiled_twin(value) if isinstance(value, Loop) else value for name, value in _globals_used(loop)}
    return FunctionType(
        function.__code__, function.__globals__ | twins, argdefs=function.__defaults__, closure=function.__closure__
    )


@cache
def _fingerprint(loop: Loop) -> str:
    """Of all that is compiled into a kernel: its file, its helpers' files, its constants and its records' fields."""
    parts = [_file_digest(path) for path in (__file__, vector_instructions.__file__, inspect.getfile(loop.function))]
    for value in [*dict(_globals_used(loop)).values(), *loop.function.__annotations__.values()]:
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
    except OSError:  # installed without its source, and then numba caches nothing either
        return ""


def _announced(dispatcher: Any) -> Any:
    """Show the wait, and keep it out of solve times. A call with known types never comes this way."""
    compile_silently = dispatcher.compile

    def compile_openly(signature: Any) -> Any:
        with kernels.off_the_clock(), progress.task("Compiling (first run only)"):
            return compile_silently(signature)

    dispatcher.compile = compile_openly
    return dispatcher


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba can write neither beside the source nor in the user's cache folder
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
