"""The exchange's books."""

from typing import Any, NamedTuple

import numpy as np

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import aligned, bare_helper, shared
from simulator.engine.operations import LANES

# `estimated` is value won as its winner estimated it. `allowed` is the spend allowed just now, and `granted` all money
# given so far. `dry_at` is the hour at which that money ran out, or infinity, and `dry_multiplier` the multiplier then.
# `stopped_at` is the hour at which the present ceiling was reached.
_AMOUNTS = ("spend", "value", "estimated", "outcomes", "allowed", "granted", "dry_at", "dry_multiplier", "stopped_at")
_BOOK = np.dtype([(name, float) for name in _AMOUNTS] + [("wins", np.int64)])


class Totals(NamedTuple):
    """Each advertiser's true totals, and its last multiplier while it had budget.

    `estimated` is value won by its own estimates. `offered` counts the impressions in its campaign that it valued.
    """

    multipliers: Floats
    spend: Floats
    value: Floats
    estimated: Floats
    wins: Ints
    outcomes: Floats
    offered: Ints


class Ledger(NamedTuple):
    """Arrays over advertisers, which the clearing kernels update in place.

    books    a record of the period so far
    left     what remains below the ceiling
    valued   the impressions that had a value to each, apart from those in a last entry, which had one to all
    worth    [j, i] is i's value for what j has won in the run. Rows are of whole lanes, and a sparse table has none.
    revenue  one entry, which is counted apart from spend
    """

    books: Any
    left: Floats
    valued: Ints
    worth: Floats
    revenue: Floats

    @classmethod
    def open(cls, count: int, sparse: bool) -> "Ledger":
        books, side = np.zeros(count, _BOOK), 0 if sparse else count
        books["dry_at"] = books["stopped_at"] = np.inf
        worth = aligned(np.zeros((side, -(-side // LANES) * LANES)))
        return cls(books, aligned(np.zeros(count)), np.zeros(count + 1, np.int64), worth, np.zeros(1))

    def allow(self, advertisers: Any, allowed: Any) -> None:
        """Let some advertisers' spend in the period reach `allowed`."""
        spend = self.books["spend"][advertisers]
        self.books["allowed"][advertisers] = allowed = np.maximum(allowed, spend)
        self.left[advertisers] = allowed - spend


@bare_helper
def charge(ledger: Ledger, winner: int, price: float, time: float, multiplier: float) -> Any:
    """Book the price of a win, and return the winner's record."""
    book = ledger.books[winner]
    # The price is at most what is left, but the rounded sum could pass the ceiling by its last digit.
    book.spend = spend = min(book.spend + price, book.allowed)
    ledger.left[winner] = book.allowed - spend
    book.wins += 1
    ledger.revenue[0] += price
    if is_dry(book.allowed, spend, book.wins):
        book.stopped_at = min(book.stopped_at, time)
        if is_dry(book.granted, spend, book.wins) and book.dry_at == np.inf:
            book.dry_at, book.dry_multiplier = time, multiplier
    return book


@shared
def is_dry(allowed: Any, spend: Any, wins: Any) -> Any:
    """A last crumb of budget may never win again, so "dry" means that less is left than an average win costs."""
    return (allowed - spend) * wins < spend * 0.999
