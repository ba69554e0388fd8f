"""The exchange's true record of what each advertiser has spent and won, and of what it may still spend."""

from typing import Any, NamedTuple

import numpy as np

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import aligned, bare_helper, shared
from simulator.engine.operations import LANES

# One advertiser's record. `estimated` is value won by its own estimates. `allowed` is the spend that its limits allow
# just now, and `stopped_at` the hour at which it reached that. `granted` is all the money given so far, `dry_at` the
# hour at which that ran out, and `dry_multiplier` the multiplier then. An hour that has not come is infinity.
_AMOUNTS = ("spend", "value", "estimated", "outcomes", "allowed", "granted", "dry_at", "dry_multiplier", "stopped_at")
_BOOK = np.dtype([(name, float) for name in _AMOUNTS] + [("wins", np.int64)])
# Less than one, so that rounding does not make an advertiser dry that has exactly one average win left.
_NEARLY = 0.999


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

    books    each advertiser's record of the period so far
    left     what each may still spend
    valued   how many impressions each valued. Those that everyone valued are counted only once, in an extra entry.
    worth    [j, i] is i's value for what j has won in the run. Rows are padded to `LANES`. Empty for a sparse table.
    revenue  one entry: the sum of all prices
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
    # The price is at most what is left, but rounding could take the sum past what is allowed.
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
    """Whether less is left than an average win costs. Spend seldom reaches a limit exactly."""
    return (allowed - spend) * wins < spend * _NEARLY
