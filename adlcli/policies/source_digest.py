"""A digest of a user's function, which changes when the function or anything of the user's that it reaches does.

It follows the code as loaded, since a file may be edited after its import, and a notebook has no file. What cannot be
followed gets a digest that never repeats. Data files that the function reads when it runs are not seen.
"""

import dis
import hashlib
import pickle
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

_LIBRARY_FOLDERS = (
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
    Path(__file__).parents[1],
)


def source_digest(function: object) -> str:
    digest = hashlib.sha256()
    try:
        for part in _leaves(function):
            digest.update(hashlib.sha256(part).digest())
    except Exception:  # inspecting and pickling the user's objects runs their code
        return uuid.uuid4().hex
    return digest.hexdigest()


def _leaves(root: object) -> Iterator[bytes]:
    """Walk all that `root` reaches, depth first. An object that is met again is given by its number."""
    pending, visited = [root], dict[int, tuple[int, object]]()  # holding an object keeps its id from being used again
    while pending:
        value = pending.pop()
        if isinstance(value, bytes):
            yield value
        elif isinstance(value, str | int | float | None):
            yield repr(value).encode()
        elif id(value) in visited and not isinstance(value, tuple):  # equal tuples are shared at the compiler's whim
            yield f"object {visited[id(value)][0]}".encode()
        else:
            if not isinstance(value, tuple):
                visited[id(value)] = len(visited), value
            parts = _parts_of(value, is_root=value is root)
            pending += [*parts, len(parts)]


def _parts_of(value: object, *, is_root: bool) -> list[object]:
    """List what determines an object. A library's code is determined by its name."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):  # their order differs from run to run
        return [*sorted(map(repr, value))]
    if isinstance(value, FunctionType | type) and not is_root and _is_library(sys.modules.get(value.__module__)):
        return [value.__module__, value.__qualname__]
    if isinstance(value, ModuleType):
        return [value.__name__] if _is_library(value) else _members(value)
    if isinstance(value, type):
        return [*value.__bases__, *_members(value)]
    if isinstance(value, FunctionType):
        return _parts_of_function(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if hasattr(value, "__dict__") and not _is_library(sys.modules.get(type(value).__module__)):
        return [type(value), vars(value)]
    return [pickle.dumps(value)]


def _parts_of_function(function: FunctionType) -> list[object]:
    code, known = function.__code__, function.__globals__
    instructions = list(_instructions(code))
    used = [known[step.argval] for step in instructions if step.opname == "LOAD_GLOBAL" and step.argval in known]
    imported = [_user_module_source(step.argval) for step in instructions if step.opname == "IMPORT_NAME"]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = function.__defaults__, function.__kwdefaults__
    return [_file_content(code.co_filename), code, defaults, enclosed, used, imported]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _user_module_source(name: str) -> bytes:
    """Read a module that a function imports when it runs, and that may not be loaded yet."""
    found = find_spec(name)
    if found is None or not found.has_location or found.origin is None or _is_in_a_library(found.origin):
        return b""
    return _file_content(found.origin)


def _members(owner: ModuleType | type) -> list[object]:
    """List what the user defined in a module or class, without Python's own bookkeeping."""
    return [(name, value) for name, value in vars(owner).items() if not name.startswith("__") or callable(value)]


def _is_library(module: ModuleType | None) -> bool:
    """A script, a notebook and a file loaded by its path are the user's."""
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or _is_in_a_library(file)


def _is_in_a_library(file: str) -> bool:
    return any(Path(file).is_relative_to(folder) for folder in _LIBRARY_FOLDERS)


def _file_content(path: str) -> bytes:
    """Code from a notebook or a string has no file."""
    return Path(path).read_bytes() if Path(path).is_file() else b""
