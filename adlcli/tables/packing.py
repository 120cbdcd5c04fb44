"""Opening files that are compressed, archived or split into parts. Nothing is ever unpacked to disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from adlcli.core import limits
from adlcli.core.errors import InputError


def _through_pyarrow(codec: str, stream: Any) -> Any:
    """Decompress frames that may follow one another. pyarrow is imported late, since most files do not need it."""
    import pyarrow

    return pyarrow.CompressedInputStream(stream, codec)


_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\x04\x22\x4d\x18": partial(_through_pyarrow, "lz4"),
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\x28\xb5\x2f\xfd": partial(_through_pyarrow, "zstd"),
}
_DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
)
_PART = re.compile(r"(?P<whole>.+)\.(?:part-?(?P<part>[a-z]{2,3}|\d+)|(?P<number>\d{3}))")
HEAD_BYTES = 1 << 16


@dataclass(frozen=True)
class Member:
    """One unpacked file, readable once."""

    name: str
    head: bytes
    stream: "io.BufferedReader[Any]"

    def read_all(self, limit: int = limits.DOCUMENT_BYTES) -> bytes:
        whole = io.BytesIO()
        while piece := self.stream.read(4 * limits.MIB):
            whole.write(piece)
            if whole.tell() > limit:
                raise InputError(
                    f"{self.name} unpacks to more than {limit // limits.MIB:,} MiB, the limit for one table or "
                    "document. Save it as Parquet, or split it."
                )
        return whole.getvalue()


def damaged(name: str, cause: object) -> InputError:
    return InputError(f"{name} is truncated or corrupt ({cause}). Download or export it again.")


class _Guarded(io.RawIOBase):
    """Counts what a decompressor yields, and blames its failures on the file by name."""

    def __init__(self, name: str, read: Callable[[int], bytes]) -> None:
        self._name, self._read, self._total = name, read, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            piece = self._read(len(buffer))
        except _DAMAGE as error:
            raise damaged(self._name, error) from None
        self._total += len(piece)
        limits.require_at_most(self._total, limits.STREAM_BYTES, f"{self._name}: the unpacked size", "Split it.")
        buffer[: len(piece)] = piece
        return len(piece)


def _member(name: str, read: Callable[[int], bytes]) -> Member:
    stream = io.BufferedReader(_Guarded(name, read), limits.MIB)
    return Member(name, stream.peek(HEAD_BYTES)[:HEAD_BYTES], stream)


def group_parts(paths: Sequence[Path]) -> dict[Path, list[Path]]:
    """Map each whole file to its parts in order: itself, or x.part-aa, x.part-ab and so on."""
    groups: dict[Path, list[tuple[int, Path]]] = {}
    present = set(paths)
    for path in sorted(paths):
        match = _PART.fullmatch(path.name)
        if not match:
            groups[path] = [(0, path)]
            continue
        whole = path.with_name(match["whole"])
        if whole not in present:
            label = match["part"] or match["number"]
            letters = sum((ord(letter) - ord("a")) * 26**place for place, letter in enumerate(reversed(label)))
            groups.setdefault(whole, []).append((int(label) if label.isdigit() else letters, path))
    for whole, parts in groups.items():
        parts.sort()
        lowest, lowest_path = parts[0]
        first = 1 if lowest == 1 and lowest_path.name[-1].isdigit() else 0
        for expected, (number, path) in enumerate(parts, first):
            if number != expected:
                raise InputError(f"{whole}: the part before {path.name} is missing. Add it and try again.")
    return {whole: [path for _, path in parts] for whole, parts in groups.items()}


def unpack(name: str, parts: Sequence[Path], advance: Callable[[float], None] | None = None) -> Iterator[Member]:
    """Yield the files inside the joined `parts`, through any layers of compression and archiving."""
    waiting = list(parts)
    current: io.BufferedReader | io.BytesIO = io.BytesIO()

    def read(size: int) -> bytes:
        nonlocal current
        piece = current.read(size)
        while len(piece) < size and waiting:
            current.close()
            try:
                current = waiting.pop(0).open("rb")
            except OSError as error:
                raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
            piece += current.read(size - len(piece))
        if advance:
            advance(len(piece))
        return piece

    try:
        yield from _open_layers(_member(name, read), 0)
    finally:
        current.close()


def _open_layers(member: Member, depth: int) -> Iterator[Member]:
    name, head = member.name, member.head
    limits.require_at_most(depth, limits.PACKING_DEPTH, f"{name}: the number of packing layers", "Unpack it first.")
    decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if head.startswith(magic)), None)
    if decompress:
        yield from _open_layers(_member(name, decompress(member.stream).read), depth + 1)
    elif head[257:262] == b"ustar":
        yield from _tar_members(member, depth)
    elif head.startswith(b"PK\x03\x04"):
        yield from _zip_members(member, depth)
    else:
        yield member


def _is_metadata(name: str) -> bool:
    return Path(name).name.startswith(".") or "__MACOSX" in name


def _tar_members(member: Member, depth: int) -> Iterator[Member]:
    try:
        with tarfile.open(fileobj=member.stream, mode="r|", bufsize=1 << 16) as archive:
            for entry in archive:
                content = archive.extractfile(entry) if entry.isfile() and not _is_metadata(entry.name) else None
                if content:
                    yield from _open_layers(_member(f"{member.name}/{entry.name}", content.read), depth + 1)
    except (tarfile.TarError, ValueError) as error:
        raise damaged(member.name, error) from None
    # tarfile takes a damaged header for the end. Only padding may follow, and a compressor's checksum comes last.
    while piece := member.stream.read(limits.MIB):
        if piece.strip(b"\0"):
            raise damaged(member.name, "a member's header is unreadable")


def _zip_members(member: Member, depth: int) -> Iterator[Member]:
    data = member.read_all()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "[Content_Types].xml" in archive.namelist():  # A workbook is a table, not an archive.
                size = sum(entry.file_size for entry in archive.infolist())
                what = f"{member.name}: the unpacked size"
                limits.require_at_most(size, limits.DOCUMENT_BYTES, what, "Save it as CSV or Parquet.")
                yield _member(member.name, io.BytesIO(data).read)
                return
            for entry in archive.infolist():
                if not entry.is_dir() and not _is_metadata(entry.filename):
                    inner = _member(f"{member.name}/{entry.filename}", archive.open(entry).read)
                    yield from _open_layers(inner, depth + 1)
    except _DAMAGE as error:
        raise damaged(member.name, error) from None
