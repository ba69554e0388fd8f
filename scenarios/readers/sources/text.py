"""From bytes to text: encodings and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.readers.options import ReadOptions, flag
from scenarios.readers.sources import archives

MAX_LINE = 100_000_000
# The first block is examined cell by cell in Python. The others go to PyArrow, which is faster on large ones.
FIRST_BLOCK = 1 << 20
LATER_BLOCKS = 1 << 24
# A folder's later files start with a smaller block, since only their header has to be found.
SMALL_BLOCK = 1 << 15
# A quotation mark that is still open after this many lines is taken for a stray one.
_LINES_IN_A_CELL = 1000
_CONTROLS = re.compile("[\x02-\x08\x0e-\x19]")
_BINARY = "is not text, but a binary file of an unknown kind; expected TOML, JSON, CSV, TSV, Parquet or xlsx"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def blocks(path: Path, options: ReadOptions, first: int = 0, quoted: bool = True) -> Iterator[bytes]:
    """The file as UTF-8, in blocks of whole lines. Each line ends in one newline, whatever it ended in before.

    The first block has about `first` bytes. If cells may be `quoted`, no block ends inside one.
    """
    rest = b""
    for piece in _recoded(path, options, first or FIRST_BLOCK):
        if b"\0" in piece:
            raise InputError(f"{path}: {_BINARY}")
        if rest.endswith(b"\r") or b"\r" in piece:
            # A carriage return at the very end may be the first half of a line end.
            whole, held = rest + piece.removesuffix(b"\r"), b"\r" * piece.endswith(b"\r")
            rest, piece = b"", whole.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + held
        if end := _last_row_end(rest, piece) if quoted else piece.rfind(b"\n") + 1:
            yield b"".join((rest, memoryview(piece)[:end]))
            rest = b""
        rest += piece[end:]
        checks.within(f"{path}: a line", len(rest), MAX_LINE, "bytes")
    # DOS programs end a file with Ctrl-Z.
    if rest := rest.rstrip(b"\x1a\r"):
        yield rest.removesuffix(b"\n") + b"\n"


def _last_row_end(before: bytes, piece: bytes) -> int:
    """Where the last line ends that is not inside a quoted cell."""
    end = last = piece.rfind(b"\n") + 1
    if b'"' not in piece and b'"' not in before:
        return end
    quotes = before.count(b'"') + piece.count(b'"', 0, end)
    for _ in range(_LINES_IN_A_CELL):
        if quotes % 2 == 0 or not end:
            return end
        start = piece.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - piece.count(b'"', start, end), start
    return last


def _recoded(path: Path, options: ReadOptions, first: int) -> Iterator[bytes]:
    """The file's bytes as UTF-8. The encoding is settled by the first piece that is not ASCII."""
    decoder, encoding = None, ""
    for count, piece in enumerate(chain(archives.pieces(path, options, first, LATER_BLOCKS), [b""])):
        if decoder is None:
            encoding = (_utf16_or_32(path, piece) if count == 0 else "") or _byte_encoding(path, piece, options)
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        if decoder is None or (encoding == "utf-8" and piece.isascii() and not decoder.getstate()[0]):
            yield piece
            continue
        try:
            yield decoder.decode(piece, final=not piece).replace("\ufeff", "").encode(errors="replace")
        except UnicodeError:
            remedy = "it mixes encodings, or is cut short" if encoding == "utf-8" else f"see {flag('encoding')}"
            raise InputError(f"{path}: is not valid {encoding} throughout; {remedy}") from None


def lines_of(block: bytes) -> Iterator[str]:
    return io.StringIO(block.decode(), newline="\n")


def _utf16_or_32(path: Path, start: bytes) -> str:
    """UTF-16 or UTF-32, told by a byte-order mark or by the zeros in every other byte. A binary file is refused."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "")
    even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
    if not encoding and max(even, odd) > max(len(start[:4096]) // 8, 4 * min(even, odd)):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    text = start.decode(encoding or "latin-1", "replace")
    if "\0" in text or 50 * len(_CONTROLS.findall(text[:4096])) > len(text[:4096]):
        raise InputError(f"{path}: {_BINARY}")
    return encoding


def _byte_encoding(path: Path, piece: bytes, options: ReadOptions) -> str:
    """Return the encoding of a piece, or "" for ASCII. Valid UTF-8 is taken as such, whatever the user stated."""
    try:
        b"a".decode(options.encoding or "ascii", "ignore")
    except (LookupError, ValueError):
        cause = f"unknown encoding {options.encoding!r}; try cp1252, cp1251 or shift_jis"
        raise InputError(f"{flag('encoding')}: {cause}") from None
    if piece.isascii():
        return ""
    options.use("encoding")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(piece, final=len(piece) < SMALL_BLOCK)
    except UnicodeError:
        return options.encoding or _windows_1252(path, piece, options)
    if options.encoding and not codecs.lookup(options.encoding).name.startswith("utf-8"):
        options.note(f"{path.name} is valid UTF-8, and was read as such, whatever {flag('encoding')} says.")
    return "utf-8"


def _windows_1252(path: Path, piece: bytes, options: ReadOptions) -> str:
    # In Western text, accented letters stand singly or in pairs. Other scripts make runs of them.
    text = piece.decode("cp1252", "replace")
    if re.search(b"[\xc3\xc2][\x80-\xbf]", piece) or re.search(r"[^\x00-\x7f\xa0]{4}|[À-ÿ]{3}|\ufffd", text):
        remedy = f"name it, such as {flag('encoding', 'cp1251')}"
        raise InputError(f"{path}: is not UTF-8, and its code page cannot be told; {remedy}")
    options.note(f"{path.name} is not UTF-8, and was read as Windows-1252. {flag('encoding')} names another code page.")
    return "cp1252"
