"""Read the bytes of a file that may be compressed or in a zip archive, and limit how far it may expand."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.readers.file_report import first_few
from scenarios.readers.options import ReadOptions, flag

# Against decompression bombs, a file may expand to this many bytes or by this ratio, whichever is more.
FREE_EXPANSION = 256_000_000
MAX_EXPANSION_RATIO = 100
PARQUET, ZIP, OLD_WORKBOOK = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, RuntimeError)
_CODECS: dict[str, tuple[bytes, Callable[[Path], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY&|\x17rE8)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda path: pa.input_stream(str(path), compression="zstd")),
}


def signature(path: Path) -> bytes:
    """A file's first bytes, which tell its kind more reliably than its name."""
    if not path.is_file():
        raise InputError(f"{path}: {'is not a regular file' if path.exists() else 'no such file'}")
    with path.open("rb") as file:
        return file.read(8)


def check_expansion(path: Path, expanded: int) -> None:
    limit = max(FREE_EXPANSION, MAX_EXPANSION_RATIO * path.stat().st_size)
    checks.within(f"{path}: expanded size", expanded, limit, "bytes")


def packing(path: Path) -> str | None:
    """How a file is compressed, if it is. A workbook is a zip archive too, but is read as it stands."""
    start = signature(path)
    if not start.startswith(ZIP):
        return next((name for name, (magic, _) in _CODECS.items() if re.match(magic, start)), None)
    try:
        with zipfile.ZipFile(path) as archive:
            check_expansion(path, sum(member.file_size for member in archive.infolist()))
            return None if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()) else "zip"
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: is not a readable xlsx workbook or zip archive ({error})") from None


def pieces(path: Path, options: ReadOptions, first: int, later: int) -> Iterator[bytes]:
    """The file's bytes, unpacked if need be: `first` of them, and then `later` at a time."""
    kind, size = packing(path), 0
    if kind == "gzip":
        _check_gzip_trailer(path)
    try:
        with ExitStack() as stack:
            if kind == "zip":
                archive = stack.enter_context(zipfile.ZipFile(path))
                file = stack.enter_context(archive.open(_member(path, archive, options)))
            else:
                file = stack.enter_context(_CODECS[kind][1](path) if kind else path.open("rb"))
            while piece := file.read(later if size else first):
                check_expansion(path, size := size + len(piece))
                yield piece
    except _DAMAGE as error:
        if kind is None:
            raise
        raise InputError(f"{path}: the {kind} file is damaged, cut short or locked ({error})") from None


@contextmanager
def unpacked(path: Path, options: ReadOptions) -> Iterator[IO[bytes]]:
    """The file's content with random access, which Parquet files and workbooks need."""
    if packing(path) is None:
        with path.open("rb") as file:
            yield file
        return
    with tempfile.TemporaryFile() as copy:
        copy.writelines(pieces(path, options, 1 << 20, 1 << 20))
        copy.seek(0)
        yield copy


def _check_gzip_trailer(path: Path) -> None:
    """The last four bytes hold the expanded size, so most files past the limit are refused at once."""
    if path.stat().st_size > 18:
        with path.open("rb") as raw:
            raw.seek(-4, io.SEEK_END)
            try:
                check_expansion(path, int.from_bytes(raw.read(4), "little"))
            except InputError as error:
                raise InputError(f"{error}, or the gzip file is cut short") from None


def _member(path: Path, archive: zipfile.ZipFile, options: ReadOptions) -> str:
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if named := [name for name in names if options.sheet in (name, name.rpartition("/")[2])]:
        options.use("sheet")
        return named[0]
    if len(names) != 1:
        remedy = "unpack it" if options.is_side_file else f"pick one with {flag('sheet', 'NAME')}"
        raise InputError(f"{path}: holds {len(names)} files ({first_few(names)}); {remedy}")
    return names[0]
