"""Tables whose columns have names and types: Parquet files, JSON lines, and frames or arrays in memory."""

import json
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from equilibrium import InputError
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.names import clean
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources import archives, text
from scenarios.readers.sources.sheet import Hints, NoRows, Sheet, check_size

CHUNK_CELLS = 2_000_000
_INDEX = "it is a saved index"
# A float holds every whole number below this, and merges ids above it.
_EXACT = 2**53


def _sheet(
    label: str, names: list[Any], rows: int, chunks: Callable[[], Iterator[Chunk]], options: ReadOptions
) -> Sheet:
    if not rows or not names:
        raise NoRows(f"{label}: has no rows")
    sheet = Sheet(label, [clean(name) for name in names], True, next(chunks()), None, options)
    if len(sheet.first.rows) < rows:
        sheet.rest = lambda _: islice(chunks(), 1, None)
    return sheet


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
    sheet = _sheet(label, names, rows, chunks, options)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    sheet.keys |= {j: _INDEX for j, name in enumerate(schema.names) if name in index}
    stamps = {j: own for j, own in enumerate(schema.types) if getattr(own, "tz", None)}
    sheet.zones |= {j: pa.scalar(0, own).as_py().tzinfo for j, own in stamps.items()}
    return sheet


def _from_arrow(column: Any) -> Any:
    kinds = pa.types
    column = (
        column.dictionary_decode()
        if kinds.is_dictionary(column.type) and column.type.value_type != pa.string_view()
        else column
    )
    if kinds.is_decimal(column.type):
        with suppress(pa.ArrowInvalid):
            whole = column.cast(pa.decimal256(76, 0))
            column = whole.cast(pa.string()) if _is_long(column.cast(pa.float64())) else whole
        column = column.cast(pa.float64()) if kinds.is_decimal(column.type) else column
    elif kinds.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    elif kinds.is_integer(column.type) and column.null_count and _is_long(column):
        column = column.cast(pa.string())
    if kinds.is_string(column.type) or kinds.is_large_string(column.type):
        return column.fill_null("")
    if kinds.is_dictionary(column.type) or kinds.is_string_view(column.type):
        return pa.array(column.to_pylist(), pa.string()).fill_null("")
    return _from_pandas(column.to_pandas())


def _is_long(numbers: Any) -> bool:
    return bool((abs(numbers.to_numpy(zero_copy_only=False)) >= _EXACT).any())


def _from_pandas(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.ArrowDtype) or (column.dtype.kind in "iu" and column.hasnans):
        return _from_arrow(pa.chunked_array([pa.array(column)]).combine_chunks())
    if column.dtype.kind == "M":
        return (column.dt.tz_convert(None) if column.dt.tz else column).to_numpy()
    if column.dtype.kind in "mfiu":
        return (
            column.to_numpy(float, na_value=np.nan)
            if column.dtype.kind == "f" and column.hasnans
            else column.to_numpy()
        )
    cells = column.astype(object).where(column.notna(), "")
    return [cell if isinstance(cell, Hashable) else str(cell) for cell in cells]


def open_frame(source: Any, options: ReadOptions, hints: Hints) -> Sheet:
    """A pandas frame, an array, or whatever hands its columns to Arrow, as Polars does."""
    label = "the table"
    if not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "__arrow_c_stream__"):
        with suppress(pa.ArrowInvalid):
            table = pa.table(source)
            return _open_arrow(label, table.schema, len(table), table.to_batches, options, hints)
    if not isinstance(source, pd.DataFrame):
        source = np.asarray(source, None if isinstance(source, np.ndarray) else object)
        if source.ndim != 2:
            raise InputError(f"{label}: expected a path, a DataFrame, or an array with rows of one length")
    frame = pd.DataFrame(source)
    check_size(label, *frame.shape, hints.widest)
    # pandas also makes a range of names such as 1001 and 1002.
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
    sheet = _sheet(label, names, len(frame), chunks, options)
    sheet.headed = not numbered
    sheet.keys |= dict.fromkeys(range(levels), _INDEX)
    zones = {
        j: frame.iloc[:1, j].dt.tz
        for j, own in enumerate(frame.dtypes)
        if hasattr(getattr(own, "pyarrow_dtype", own), "tz")
    }
    sheet.zones |= {j: zone for j, zone in zones.items() if zone}
    return sheet


def open_json_lines(path: Path, options: ReadOptions, hints: Hints) -> Sheet:
    """Each line is an object, and each key a column. A line may lack keys, so a first pass collects them all."""

    def records() -> Iterator[tuple[int, dict[str, Any]]]:
        for number, line in enumerate(
            chain.from_iterable(map(text.lines_of, text.blocks(path, options, quoted=False))), 1
        ):
            try:
                if line.strip():
                    yield number, _flat(json.loads(line))
            except (ValueError, AttributeError, RecursionError) as error:
                cause = f" ({error.msg})" if isinstance(error, json.JSONDecodeError) else ""
                raise InputError(f"{path}, row {number}: in JSON lines, each line is one object{cause}") from None

    keys: dict[str, Any] = {}
    rows = 0
    for _, record in records():
        keys |= record
        rows += 1
        if len(keys) > hints.widest:
            break
    check_size(str(path), rows, len(keys), hints.widest)

    def chunks() -> Iterator[Chunk]:
        lines = records()
        while part := list(islice(lines, max(CHUNK_CELLS // 4 // len(keys), 1))):
            columns = [_typed([record.get(key) for _, record in part]) for key in keys]
            yield Chunk(np.array([number for number, _ in part]), columns)

    sheet = _sheet(str(path), list(keys), rows, chunks, options)
    sheet.facts.append("It is JSON lines.")
    return sheet


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """An object inside another gives columns such as user.country."""
    for key in [key for key, value in record.items() if type(value) is dict]:
        record |= {f"{key}.{inner}": value for inner, value in _flat(record.pop(key)).items()}
    return record


def _typed(cells: list[Any]) -> Any:
    if {*map(type, cells)} <= {int, float, type(None)} and all(
        abs(cell) < _EXACT for cell in cells if type(cell) is int
    ):
        return np.array(cells, float)
    return ["" if cell is None else str(cell) if type(cell) is list else cell for cell in cells]
