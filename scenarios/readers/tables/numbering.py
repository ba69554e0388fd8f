"""Number the names and ids of a column, across all its chunks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from equilibrium.support.checks import Ints
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.names import clean, name_key, without_point
from scenarios.readers.sources.sheet import Sheet


@dataclass(eq=False)
class NameIndex:
    """Numbers names in order of first appearance. Letter case does not tell names apart."""

    sheet: Sheet
    column: int
    numbers: dict[str, int] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    _seen: dict[Any, int] = field(default_factory=dict)

    def read(self, chunk: Chunk) -> Ints:
        codes, unique = cells.factorize(chunk.columns[self.column])
        numbers = np.array([self._seen.get(cell, -1) for cell in unique], np.int32)
        if (fresh := np.flatnonzero(numbers < 0)).size:
            for code, row in zip(fresh.tolist(), chunk.rows[cells.first_places(codes)[fresh]].tolist()):
                numbers[code] = self._seen[unique[code]] = self._enter(unique[code], row)
        return numbers[codes]

    def _enter(self, cell: Any, row: int) -> int:
        if not (name := without_point(clean(cell))):
            raise self.sheet.error("is empty", self.column, row)
        number = self.numbers.setdefault(name_key(name), len(self.numbers))
        if number == len(self.names):
            self.names.append(name)
            self.rows.append(row)
        return number


class IdCollector:
    """Collects a column of ids or times, of which there may be millions. Letter case tells ids apart. Each of the
    `parts` is a typed array, or a pair of codes and the texts that they stand for."""

    def __init__(self, sheet: Sheet, column: int) -> None:
        self.sheet, self.column = sheet, column
        self.parts: list[Any] = []

    def add(self, chunk: Chunk) -> None:
        given = chunk.columns[self.column]
        if not isinstance(given, pa.Array) and (cells.dtype_kind(given) == "O" or pd.isna(given).any()):
            codes, names = self.sheet.labels(chunk, self.column)
            given = cells.as_integers(pa.array(names, pa.string()).take(codes))
        if not isinstance(given, pa.Array):
            self.parts.append(_compact(given))
            return
        text = given.dictionary_encode()
        codes, texts = text.indices.to_numpy(), compute.utf8_trim_whitespace(text.dictionary).cast(pa.large_string())
        if (empty := compute.index(texts, "").as_py()) >= 0:
            raise self.sheet.error("is empty", self.column, chunk.rows[int((codes == empty).argmax())])
        if compute.any(compute.ends_with(texts, ".0")).as_py():
            texts = compute.replace_substring_regex(texts, r"^(\d+)\.0$", r"\1")
        self.parts.append((codes, texts))

    def codes(self) -> Ints:
        """A number from 0 for each row's label. This empties the collection."""
        codes, texts = self._joined()
        if texts is not None:
            return texts.dictionary_encode().indices.to_numpy()[codes]
        return codes if codes.dtype in (np.int16, np.int32) and codes.min() >= 0 else pd.factorize(codes)[0]

    def take(self, rows: Any) -> Any:
        """The cells of some rows, as a column. This empties the collection."""
        codes, texts = self._joined()
        return codes[rows] if texts is None else texts.take(codes[rows])

    def _joined(self) -> tuple[Any, Any]:
        parts, self.parts = self.parts, []
        if not any(isinstance(part, tuple) or part.dtype == np.uint64 for part in parts):
            return np.concatenate(parts), None
        pairs = [part if isinstance(part, tuple) else (np.arange(len(part)), cells.as_text(part)) for part in parts]
        starts = np.cumsum([0, *(len(texts) for _, texts in pairs)])
        codes = np.concatenate([own + start for (own, _), start in zip(pairs, starts)], dtype=np.int32)
        return codes, pa.concat_arrays([texts for _, texts in pairs])


def _compact(numbers: Any) -> Any:
    """Store whole numbers in the smallest type that holds them, since a long log has millions of ids and steps."""
    if cells.dtype_kind(numbers) in "Mm" or (cells.dtype_kind(numbers) == "f" and (np.floor(numbers) != numbers).any()):
        return numbers
    size = max(numbers.max(), -float(numbers.min()))
    kinds = (kind for kind in (np.int16, np.int32, np.int64) if size <= np.iinfo(kind).max)
    return numbers.astype(next(kinds, numbers.dtype))
