"""A table's layout: the role of each column and each unusual row, with the evidence for it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

LEFT_OUT = "left out"
AMOUNTS = ("value", "price", "supply", "outcome", "budget", "target_cost", "daily_budget", "traffic")
BUDGET_NUMBERS = ("budget", "budget_share", "target_cost", "daily_budget", "start", "stop", "report_delay", "noise")
HOURS_ACROSS = "Each column is an hour's traffic."


class Request(NamedTuple):
    """What the rest of the scenario says about a table.

    known     the keys of the advertisers that are listed elsewhere; `budgeted` if their budgets are too
    listed    gives the keys of the names that the table's companion has: a log's, or those of its bids
    shared    budgets are a share of the logged cost, so there must be prices
    features  how many columns the valuations read, if the log has features in place of values
    timed     times and outcomes matter, as they do in a run; with periods, times always do
    midnight  hour 0 is the midnight before the first row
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
    """A column's part in the time: all of it or the date ("stamp"), or the "year", "month", "day", "weekday", "clock",
    "hour", "minute" or "second". A "plain" stamp has no compact form, and no unit in its heading."""

    column: int
    kind: str


@dataclass(frozen=True)
class Layout:
    """All that was decided about a table. It is plain data, which a run records. Columns count from 0.

    shape     what a row is, in words
    roles     the column that has each role
    values    the columns of values of a wide table, or the one of a long table
    names     the advertisers of a wide table with a header
    factors   what the amounts of a column are multiplied by, unless by 1
    clock     the columns that together give the time
    scopes    the columns that tell impressions apart, beside their id
    labels    the columns that name a row, and whether each does so by a number or a time
    uses      the role of each column but the values, and why
    left_out  why each total is one, by its row
    suspects  likewise for the rows of budgets that are totals unless the log has such an advertiser, and whether
              both label and numbers say so
    settled   all rows were searched for totals
    headings, digest and opening are those of the sheet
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
