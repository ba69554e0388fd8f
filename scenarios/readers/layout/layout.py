"""A table's layout: the role of each column and each unusual row, with the evidence for it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

LEFT_OUT = "left out"
AMOUNTS = ("value", "price", "supply", "outcome", "budget", "target_cost", "daily_budget", "traffic")
BUDGET_NUMBERS = ("budget", "budget_share", "target_cost", "daily_budget", "start", "stop", "report_delay", "noise")
HOURS_ACROSS = "Each column is an hour's traffic."


class Request(NamedTuple):
    """What the rest of the scenario says about a table. Names are as `name_key` gives them.

    known          the advertisers that are listed elsewhere; `budgeted` says that their budgets are too
    other_names    returns the names in the matching file: the log's for budgets or bids, and the bids' for a log
    budget_shares  budgets are a share of the logged cost, so there must be prices
    features       how many columns the valuations read, if the log has features in place of values
    timed          times and outcomes matter, as they do in a run; with periods, times always do
    midnight       hour 0 is the midnight before the first row
    """

    known: Collection[str] = ()
    budgeted: bool = False
    other_names: Callable[[], Collection[str]] = frozenset
    budget_shares: bool = False
    features: int = 0
    timed: bool = True
    duration: float | None = None
    period_rows: int | None = None
    midnight: bool = False


class ColumnUse(NamedTuple):
    role: str
    evidence: str


class TimePart(NamedTuple):
    """A column and the `kind` of time that it gives. A "stamp" is a whole time or a date. The others are "year",
    "month", "day", "weekday", "clock", "hour", "minute" and "second". A "plain" stamp is read as release 0.1.0 read it,
    with no compact dates and no unit but hours."""

    column: int
    kind: str


@dataclass(frozen=True)
class Layout:
    """All that was decided about a table. A run records it under these field names. Columns count from 0.

    shape     a sentence that says what a row is
    roles     the column that has each role
    values    the columns of values: one for each advertiser in a wide table, and a single one in a long table
    names     the advertisers of a wide table with a header
    factors   what the amounts of a column are multiplied by, for each column that has a unit or a scale
    clock     the columns that together give the time
    scopes    the columns that, together with the id, identify an impression
    labels    the columns that name the rows, and for each whether it holds numbers or times rather than text
    uses      the role of each column but the values, with the evidence
    left_out  the reason for each row that is left out as a total, by the row's number
    suspects  the rows of a budgets table that are totals unless the log has such an advertiser; for each, the reason,
              and whether both its label and its numbers show a total
    settled   all rows were searched for totals, and not only the first chunk
    headings, digest and opening are the sheet's `names`, `digest` and `opening`
    """

    shape: str
    roles: Mapping[str, int]
    values: tuple[int, ...]
    names: tuple[str, ...]
    factors: Mapping[int, float]
    clock: tuple[TimePart, ...]
    scopes: tuple[int, ...]
    labels: Mapping[int, bool]
    uses: Mapping[int, ColumnUse]
    left_out: Mapping[int, str]
    suspects: Mapping[int, tuple[str, bool]]
    notes: tuple[str, ...]
    settled: bool
    headings: tuple[str, ...]
    digest: str
    opening: Mapping[str, str | int]
