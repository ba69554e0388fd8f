"""A row for every impression and slot, streamed to Parquet."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from equilibrium import InputError
from simulator.engine.clearing import UNSOLD, Sales
from simulator.files import replacing
from simulator.setting.impressions import Block, SparseBlock

_MARK = b"pacelab-trace"
# With many advertisers a block has few rows, and a row group for each would make the file slow to write and read.
_GROUP_ROWS = 2**16
_PLACE = [("impression", pa.int64()), ("time", pa.float64()), ("slot", pa.int64()), ("advertiser", pa.string())]


@contextmanager
def tracing(
    path: Path, names: Sequence[str], slots: int, outcomes: bool
) -> Iterator[Callable[[Block | SparseBlock, Sales], None]]:
    """An observer of the exchange. The file appears under its name only once the run has ended."""
    if path.exists() and not _is_trace(path):
        raise InputError(f"{path}: exists and is not a pacelab trace; choose another name")
    labels, amounts = pa.array(names, pa.string()), ["bid", "price", "value"] + ["outcomes"] * outcomes
    schema = pa.schema(_PLACE + [(name, pa.float64()) for name in amounts], metadata={_MARK: b"1"})
    waiting: list[pa.Table] = []

    def observe(block: Block | SparseBlock, sales: Sales) -> None:
        rows = np.arange(len(block.times))
        unsold = (sales.price[: len(rows), :slots] == UNSOLD).ravel()
        # `flatten` copies, as it must: the exchange writes the next block's sales into the same arrays.
        sold = [
            pa.array(getattr(sales, name)[: len(rows), :slots].flatten(), mask=unsold) for name in ["bidder", *amounts]
        ]
        place = [(block.first + rows).repeat(slots), block.times.repeat(slots), np.tile(np.arange(slots), len(rows))]
        waiting.append(pa.table([*place, labels.take(sold[0]), *sold[1:]], schema=schema))
        if sum(map(len, waiting)) >= _GROUP_ROWS:
            write()

    def write() -> None:
        writer.write_table(pa.concat_tables(waiting))
        waiting.clear()

    with (
        replacing(path) as partial,
        pq.ParquetWriter(partial, schema, use_dictionary=["advertiser", "slot"]) as writer,
    ):
        yield observe
        if waiting:
            write()


def _is_trace(path: Path) -> bool:
    try:
        return _MARK in (pq.read_schema(path).metadata or {})
    except (OSError, pa.ArrowException):
        return False
