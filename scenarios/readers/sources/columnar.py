"""Tables whose columns have names and types: Parquet files, and frames or arrays in memory."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from equilibrium import InputError
from scenarios.readers.cells.columns import FLOAT_INTEGER_LIMIT, Chunk
from scenarios.readers.cells.names import clean
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources import archives
from scenarios.readers.sources.sheet import Hints, NoRows, Sheet, check_size

CHUNK_CELLS = 2_000_000
IN_MEMORY = "the table"
_INDEX = "it is a saved index"
_Chunks = Callable[[], Iterator[Chunk]]


def sheet_of(label: str, names: list[Any], rows: int, chunks: _Chunks, options: ReadOptions, *facts: str) -> Sheet:
    if not rows or not names:
        raise NoRows(f"{label}: has no rows")
    first = next(chunks())
    rest = None if len(first.rows) == rows else lambda _: islice(chunks(), 1, None)
    return Sheet(label, [clean(name) for name in names], True, first, rest, options, [*facts])


def open_parquet(path: Path, options: ReadOptions, hints: Hints) -> Sheet:
    import pyarrow.parquet as pq

    @contextmanager
    def opened() -> Iterator[Any]:
        try:
            with archives.unpacked(path, options) as file:
                yield pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: is not a readable Parquet file ({error})") from None

    def batches(size: int) -> Iterator[Any]:
        with opened() as parquet:
            yield from parquet.iter_batches(size, use_threads=False)

    with opened() as parquet:
        sheet = _open_arrow(str(path), parquet.schema_arrow, parquet.metadata.num_rows, batches, options, hints)
    sheet.facts.append("It is Parquet.")
    return sheet


def _open_arrow(label: str, schema: Any, rows: int, batches: Any, options: ReadOptions, hints: Hints) -> Sheet:
    check_size(label, rows, len(schema), hints.widest)

    def chunks() -> Iterator[Chunk]:
        done = 1
        for batch in filter(len, batches(max(CHUNK_CELLS // len(schema), 1))):
            yield Chunk(np.arange(len(batch)) + done, [_from_arrow(column) for column in batch.columns])
            done += len(batch)

    names = ["index" if name == "__index_level_0__" else name for name in schema.names]
    sheet = sheet_of(label, names, rows, chunks, options)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    sheet.key_columns |= {j: _INDEX for j, name in enumerate(schema.names) if name in index}
    stamps = {j: own for j, own in enumerate(schema.types) if getattr(own, "tz", None)}
    sheet.zones |= {j: pa.scalar(0, own).as_py().tzinfo for j, own in stamps.items()}
    return sheet


def _from_arrow(column: Any) -> Any:
    """Convert an Arrow column. Whole numbers that a float would round become text, so that ids stay distinct."""
    kinds = pa.types
    if kinds.is_dictionary(column.type):
        texts = column.dictionary
        column = (texts.cast(pa.large_string()) if kinds.is_string_view(texts.type) else texts).take(column.indices)
    if kinds.is_decimal(column.type) or (kinds.is_integer(column.type) and column.null_count):
        floats = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)
        with suppress(pa.ArrowInvalid):
            if (abs(floats) >= FLOAT_INTEGER_LIMIT).any():
                return column.cast(pa.decimal256(76, 0)).cast(pa.string()).fill_null("")
        return floats
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        return column.cast(pa.large_string()).fill_null("")
    return _from_pandas((column.cast(pa.timestamp("ms")) if kinds.is_date(column.type) else column).to_pandas())


def _from_pandas(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.ArrowDtype) or (column.dtype.kind in "iu" and column.hasnans):
        return _from_arrow(pa.chunked_array([pa.array(column)]).combine_chunks())
    if column.dtype.kind == "f" and column.hasnans:
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind in "Mmfiu":
        return (column.dt.tz_convert(None) if getattr(column.dtype, "tz", None) else column).to_numpy()
    cells = column.astype(object).where(column.notna(), "")
    return [cell if isinstance(cell, Hashable) else str(cell) for cell in cells]


def open_frame(source: Any, options: ReadOptions, hints: Hints) -> Sheet:
    """A pandas frame, an array, or whatever hands its columns to Arrow, as Polars does."""
    if not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "__arrow_c_stream__"):
        with suppress(pa.ArrowInvalid):
            table = pa.table(source)
            return _open_arrow(IN_MEMORY, table.schema, len(table), table.to_batches, options, hints)
    if not isinstance(source, pd.DataFrame):
        source = np.asarray(source, None if isinstance(source, np.ndarray) else object)
        if source.ndim != 2:
            raise InputError(f"{IN_MEMORY}: expected a path, a DataFrame, or an array with rows of one length")
    frame = pd.DataFrame(source)
    check_size(IN_MEMORY, len(frame), frame.shape[1], hints.widest)
    # pandas also stores real names such as 1001 and 1002 as a range. Only one from 0 or 1 means no header.
    numbered = isinstance(frame.columns, pd.RangeIndex) and frame.columns.start in (0, 1) and frame.columns.step == 1
    levels = 0
    if not numbered and not frame.empty and (any(frame.index.names) or frame.index.dtype.kind not in "iu"):
        levels, frame = frame.index.nlevels, frame.reset_index(allow_duplicates=True)

    def chunks() -> Iterator[Chunk]:
        size = max(CHUNK_CELLS // frame.shape[1], 1)
        for start in range(0, len(frame), size):
            part = frame.iloc[start : start + size]
            plain = isinstance(source, np.ndarray) and source.dtype.kind in "fiu"
            columns = list(part.to_numpy().T) if plain else [_from_pandas(column) for _, column in part.items()]
            yield Chunk(np.arange(len(part)) + start + 1, columns)

    names = [j + 1 if numbered else name for j, name in enumerate(frame.columns)]
    sheet = sheet_of(IN_MEMORY, names, len(frame), chunks, options)
    sheet.headed = not numbered
    sheet.key_columns |= dict.fromkeys(range(levels), _INDEX)
    zoned = (j for j, own in enumerate(frame.dtypes) if getattr(getattr(own, "pyarrow_dtype", own), "tz", None))
    sheet.zones |= {j: frame.iloc[:1, j].dt.tz for j in zoned}
    return sheet
