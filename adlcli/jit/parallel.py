"""Compiling a first run's kernels on two cores. numba holds a lock while it compiles, so the second needs a process.

The other process only fills the cache. Whatever it fails to compile is compiled here, when it is called.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from typing import Any

import numba

from adlcli.core import progress
from adlcli.jit.compiling import compiled_twin, is_cached, loops_in
from adlcli.jit.kernels import Loop

START_UP_SIZE = 3000  # Starting a process takes about as long as compiling this many bytes of bytecode.
MOST_WAIT = 120.0  # seconds

Types = tuple[Any, ...]


def _size(kernels: list[Loop]) -> int:
    """Estimate the work of compiling these kernels in one process, which translates each helper once."""
    optimised = [loop for kernel in kernels for loop in loops_in(kernel)]
    return sum(len(loop.function.__code__.co_code) for loop in (*optimised, *set(optimised))) // 2


def _shares(kernels: list[Loop]) -> tuple[list[Loop], list[Loop]]:
    """Deal the kernels, largest first, to whichever process would then be done sooner: this one, or the other."""
    here: list[Loop] = []
    there: list[Loop] = []
    for kernel in sorted(kernels, key=lambda each: -_size([each])):
        sooner_here = _size([*here, kernel]) <= START_UP_SIZE + _size([*there, kernel])
        (here if sooner_here else there).append(kernel)
    return here, there


def _start_helper(jobs: dict[Loop, Types]) -> subprocess.Popen[bytes]:
    named = [(loop.function.__module__, loop.function.__name__, types) for loop, types in jobs.items()]
    with tempfile.TemporaryFile() as orders:
        pickle.dump(named, orders)
        orders.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=orders,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )


def compile_together(calls: dict[Loop, tuple[Any, ...]]) -> None:
    """Compile, for arguments like these, the kernels that are not in the cache yet."""
    types = {loop: tuple(map(numba.typeof, arguments)) for loop, arguments in calls.items() if not is_cached(loop)}
    here, there = _shares(list(types))
    if not there or not compiled_twin(there[0]).stats.cache_path or getattr(sys, "frozen", False):
        return
    with progress.task("Compiling (first run only)"), _start_helper({loop: types[loop] for loop in there}) as helper:
        try:
            for loop in here:
                compiled_twin(loop).compile(types[loop])
            with suppress(subprocess.TimeoutExpired):
                helper.wait(MOST_WAIT)
        finally:
            helper.kill()


if __name__ == "__main__":
    for module, name, argument_types in pickle.load(sys.stdin.buffer):
        compiled_twin(getattr(import_module(module), name)).compile(argument_types)
    os._exit(0)  # Tearing down numba would keep the run waiting.
