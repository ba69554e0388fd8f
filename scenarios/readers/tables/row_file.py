"""Where a wide log's values are kept: in memory if they are few, and otherwise in a temporary file."""

import tempfile
import threading
import weakref

import numpy as np

from equilibrium import Table
from equilibrium.markets.lazy import StoredRows
from equilibrium.support.checks import Floats, Ints

# A table of more values than this stays on disk if it is wide, and is sampled for its reference if it is long.
EXACT_CELLS = 50_000_000
# A solve keeps some 60 bytes for each row, even of a table on disk.
EXACT_ROWS = 50_000_000
SAMPLE_CELLS = 10_000_000
SAMPLE_ROWS = 250_000
_IN_MEMORY = 64_000_000


class RowFile:
    """Rows of floats, appended and then read by number from any thread. The file is gone when this object is."""

    def __init__(self, width: int) -> None:
        self.width, self.rows = width, 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, values: Floats) -> None:
        self._file.write(np.ascontiguousarray(values, float).data)
        self.rows += len(values)

    def take(self, rows: Ints) -> Floats:
        values = np.empty((len(rows), self.width))
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1).tolist()
        with self._lock:
            for first, end, row in zip(starts, [*starts[1:], len(rows)], rows[starts].tolist()):
                self._file.seek(row * self.width * 8)
                self._file.readinto(values[first:end].data)
        return values

    @property
    def sampled(self) -> bool:
        return self.rows > EXACT_ROWS

    def table(self, supply: Floats | None) -> Table:
        """The table to solve: all rows, in memory or on disk, or else a sample of them."""
        if not self.sampled and self.rows * self.width > EXACT_CELLS:
            return Table(StoredRows(self), supply)
        rows = sample_rows(self.rows, self.rows * self.width) if self.sampled else np.arange(self.rows)
        values = self.take(rows)
        values.setflags(write=False)
        return Table(values, None if supply is None else supply[rows])


def sample_rows(rows: int, cells: int) -> Ints:
    """One row at random from each of many equal stretches of a log, and the same ones every time."""
    size = min(rows * SAMPLE_CELLS // cells, SAMPLE_ROWS, rows)
    return ((np.arange(size) + np.random.default_rng(0).random(size)) * (rows / size)).astype(np.int64)
