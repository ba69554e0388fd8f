"""Operations on a column, which is a typed NumPy array, an Arrow array of text, or a sequence of any cells."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from equilibrium.support.checks import Ints
from scenarios.readers.cells.names import clean, without_point

# A float holds every whole number below this exactly. Above it, different ids would become equal.
FLOAT_INTEGER_LIMIT = 2**53


class Chunk(NamedTuple):
    """Some rows of a table: their numbers as the user sees them, and each column's cells, or None if not parsed."""

    rows: Ints
    columns: list[Any]

    def take(self, places: Ints) -> "Chunk":
        return Chunk(self.rows[places], [None if cells is None else _take(cells, places) for cells in self.columns])


class GrowingArray:
    """An array that grows in place, chunk by chunk. Concatenating a list of chunks would need twice the memory."""

    def __init__(self, dtype: Any) -> None:
        self.dtype, self._bytes = dtype, bytearray()

    def add(self, part: Any) -> None:
        self._bytes += np.ascontiguousarray(part, self.dtype).data

    def take(self) -> Any:
        """Return all that was added, and start empty again."""
        whole, self._bytes = np.frombuffer(self._bytes, self.dtype), bytearray()
        return whole


def concat_chunks(chunks: Sequence[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    columns = [_concat(parts) for parts in zip(*(chunk.columns for chunk in chunks))]
    return Chunk(np.concatenate([chunk.rows for chunk in chunks]), columns)


def dtype_kind(cells: Any) -> str:
    """NumPy's letter for a typed column, and O for any other."""
    return cells.dtype.kind if isinstance(cells, np.ndarray) else "O"


def as_list(cells: Any) -> Sequence[Any]:
    if isinstance(cells, pa.Array):
        return cells.to_pylist()
    return cells.tolist() if dtype_kind(cells) in "fiub" else cells


def as_text(cells: Any) -> Any:
    """The column as an Arrow array of text."""
    if not isinstance(cells, pa.Array):
        cells = pa.array(cells if dtype_kind(cells) != "O" else [*map(str, cells)])
    return cells.cast(pa.large_string())


def as_integers(text: Any) -> Any:
    """Convert text to integers, which compare faster, if nothing is lost: 7 and 7.0 convert, but 007 does not."""
    with suppress(pa.ArrowInvalid):
        pointed = compute.all(compute.ends_with(text, ".0")).as_py() if str(text[0]).endswith(".0") else False
        digits = compute.binary_replace_slice(text, -2, 2**30, "") if pointed else text
        # A cast that fails is slow, and most fail on the first cell, so that is tried alone.
        numbers = digits[:1].cast(pa.int64()) and digits.cast(pa.int64())
        if numbers.cast(text.type).equals(digits):
            return numbers.to_numpy()
    return text


def factorize(cells: Any) -> tuple[Ints, list[Any]]:
    """Number the distinct cells in order of first appearance. Return each cell's code, and each code's cell."""
    if isinstance(cells, pa.Array):
        encoded = cells.dictionary_encode()
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    codes, unique = pd.factorize(cells if dtype_kind(cells) != "O" else np.array(cells, object), use_na_sentinel=False)
    return codes, list(as_list(unique))


def labels(cells: Any) -> tuple[Ints, list[str]]:
    """As `factorize`, but the distinct cells are tidied into names."""
    codes, unique = factorize(cells)
    return codes, [without_point(clean(cell)) for cell in unique]


def without_rows(chunk: Chunk, rows: Collection[int]) -> Chunk:
    """The chunk without the rows of these numbers."""
    left_out = np.isin(chunk.rows, list(rows)) if rows else np.zeros(0, bool)
    return chunk.take(np.flatnonzero(~left_out)) if left_out.any() else chunk


def combined_codes(columns: Iterable[Ints]) -> Ints:
    """Give each distinct combination of the columns' codes one code, in order of first appearance."""
    groups: Any = np.int64(0)
    for codes in columns:
        if (int(groups.max()) + 1) * (count := int(codes.max()) + 1) >= 2**63:
            groups = pd.factorize(groups)[0]
        groups *= count
        groups += codes
    return pd.factorize(groups)[0]


def varies(codes: Ints, groups: Ints) -> bool:
    """Whether `codes` differ within any group. The groups must be numbered in order of first appearance."""
    return bool((codes != codes[first_places(groups)][groups]).any())


def first_places(codes: Ints) -> Ints:
    """Return where each code first appears. The codes must be numbered in order of first appearance."""
    highest = np.maximum.accumulate(codes)
    return np.flatnonzero(np.r_[True, highest[1:] > highest[:-1]])


def _take(cells: Any, places: Ints) -> Any:
    return cells.take(places) if isinstance(cells, np.ndarray | pa.Array) else [cells[k] for k in places.tolist()]


def _concat(parts: Sequence[Any]) -> Any:
    if any(part is None for part in parts):
        return None
    if all(dtype_kind(part) == dtype_kind(parts[0]) != "O" for part in parts):
        return np.concatenate(parts)
    if any(isinstance(part, pa.Array) for part in parts):
        return pa.concat_arrays([as_text(part) for part in parts])
    return list(chain.from_iterable(map(as_list, parts)))
