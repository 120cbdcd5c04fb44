"""A digest of a user's function, which changes when the function or anything of the user's that it reaches does.

It follows the code as loaded, since a file may be edited after its import, and a notebook has no file. What cannot be
followed gets a digest that never repeats. Data files that the function reads when it runs are not seen.
"""

import hashlib
import pickle
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

_LIBRARY_FOLDERS = (
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
    Path(__file__).parents[1],
)


def source_digest(function: object) -> str:
    digest = hashlib.sha256()
    for part in _Visitor().parts_of(function, is_root=True):
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()


def _is_library(module: ModuleType | None) -> bool:
    """A script, a notebook and a file loaded by its path are the user's."""
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or any(Path(file).is_relative_to(folder) for folder in _LIBRARY_FOLDERS)


def _file_content(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except (OSError, ValueError):
        return b""


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _members(owner: ModuleType | type) -> dict[str, object]:
    """Return what the user defined in a module or class, without Python's own bookkeeping."""
    return {name: value for name, value in vars(owner).items() if not name.startswith("__") or callable(value)}


class _Visitor:
    """Visits each object that a function reaches once."""

    def __init__(self) -> None:
        self._seen: dict[int, object] = {}  # holding an object keeps its id from being used again

    def parts_of(self, value: object, *, is_root: bool = False) -> Iterator[bytes]:
        if value is None or isinstance(value, str | bytes | int | float):
            yield repr(value).encode()
            return
        if isinstance(value, list | tuple):
            yield f"{len(value)} items".encode()
            for item in value:
                yield from self._once(item)
            return
        yield from self._parts_of_object(value, is_root)

    def _once(self, value: object) -> Iterator[bytes]:
        if isinstance(value, str | bytes | int | float | tuple | None):
            yield from self.parts_of(value)
        elif id(value) in self._seen:
            yield f"object {list(self._seen).index(id(value))}".encode()
        else:
            self._seen[id(value)] = value
            yield from self.parts_of(value)

    def _parts_of_object(self, value: object, is_root: bool) -> Iterator[bytes]:
        if isinstance(value, FunctionType | type) and not is_root and _is_library(sys.modules.get(value.__module__)):
            yield f"{value.__module__}.{value.__qualname__}".encode()
        elif isinstance(value, ModuleType) and _is_library(value):
            yield value.__name__.encode()
        elif isinstance(value, FunctionType):
            yield from self._parts_of_function(value)
        elif isinstance(value, CodeType):
            yield from self.parts_of((value.co_code, value.co_names, value.co_consts))
        elif isinstance(value, ModuleType):
            yield from self.parts_of(_members(value))
        elif isinstance(value, type):
            yield from self.parts_of((value.__bases__, _members(value)))
        elif isinstance(value, dict):
            yield from self.parts_of(tuple(value.items()))
        elif isinstance(value, set | frozenset):  # their order differs from run to run
            yield from self.parts_of(sorted(map(repr, value)))
        elif isinstance(value, partial):
            yield from self.parts_of((value.func, value.args, value.keywords))
        elif isinstance(value, MethodType):
            yield from self.parts_of((value.__func__, value.__self__))
        elif hasattr(value, "__wrapped__"):
            yield from self.parts_of((value.__wrapped__,))
        elif hasattr(value, "__dict__") and not _is_library(sys.modules.get(type(value).__module__)):
            yield from self.parts_of((type(value), vars(value)))
        else:
            yield _pickled(value)

    def _parts_of_function(self, function: FunctionType) -> Iterator[bytes]:
        code, known = function.__code__, function.__globals__
        yield _file_content(code.co_filename)
        used = [known[name] for name in dict.fromkeys(_names_in(code)) if name in known]
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from self.parts_of((code, function.__defaults__, function.__kwdefaults__, enclosed, used))


def _pickled(value: object) -> bytes:
    try:
        return pickle.dumps(value)
    except Exception:  # pickling runs the object's own code
        return uuid.uuid4().bytes
