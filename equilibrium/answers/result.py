"""What `solve` returns, whatever the method."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.answers.allocation import Allocation
from equilibrium.answers.certificate import Certificate, audit
from equilibrium.markets.market import Market
from equilibrium.markets.table import Table
from equilibrium.markets.timed import DAY, TimedMarket
from equilibrium.support import checks
from equilibrium.support.checks import Flags, Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Schedule:
    """An equilibrium over S stretches of time, each from hour `start` to `stop`, with its number of `impressions`.

    `present`, `multipliers`, `spend`, `value` and `wins` (S x n) belong to one stretch each; the multiplier of an
    absent advertiser is 0. `envy` (S x n) is that of all stretches so far. `allocations[s][k]` divides slot k.
    `setting` is the model that was solved.
    """

    start: Floats
    stop: Floats
    impressions: Floats
    present: Flags
    multipliers: Floats
    spend: Floats
    value: Floats
    wins: Floats
    envy: Floats
    allocations: tuple[tuple[Allocation, ...], ...] = field(repr=False)
    setting: TimedMarket = field(default=None, repr=False)  # type: ignore[assignment]

    @classmethod
    def steady(cls, market: Market, totals: Sequence[Floats], allocation: Allocation) -> "Schedule":
        """The one stretch of the paper's setting, in which nobody envies. `totals` are multipliers to wins."""
        start, stop, impressions = np.array([[0], [DAY], [market.impressions]], float)
        multipliers, spend, value, wins, envy = np.array([*totals, np.zeros(market.count)], float)[:, None]
        rest = multipliers, spend, value, wins, envy, ((allocation,),), TimedMarket.of(market)
        return cls(start, stop, impressions, np.ones((1, market.count), bool), *rest)

    def stretch_at(self, hour: Any) -> Any:
        """The number of the stretch in which each hour falls, or of the last one before it."""
        return np.maximum(self.start.searchsorted(hour, side="right") - 1, 0)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Multipliers, spend and value for each advertiser, in the user's units, with the proof.

    An advertiser without a budget has multiplier 0. One who values nothing has multiplier 1. Neither spends.

    `estimate` marks an answer that rests on random draws. If the market had to be sampled, `sample` is the finite
    market that `allocation` and `certificate` refer to, and `confidence` (n x 2) bounds the multipliers at 95%.
    `sampling_error` is how far spend on fresh draws is from `spend`, summed over advertisers, as a share of revenue.

    `schedule` holds the equilibrium in each stretch of time, of which the paper's setting has one, and `multipliers`
    are the last in force. `unspendable` marks the linear advertisers who cannot spend their budgets at any multiplier.
    """

    market: Market = field(repr=False)
    method: str
    multipliers: Floats
    spend: Floats
    value: Floats
    allocation: Allocation = field(repr=False)
    certificate: Certificate
    estimate: bool = False
    confidence: Floats | None = None
    sample: Market | None = field(default=None, repr=False)
    sampling_error: float | None = None
    schedule: Schedule = field(default=None, repr=False)  # type: ignore[assignment]
    unspendable: Flags = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        """An answer that is put together by hand is one of the paper's setting."""
        if self.schedule is None:
            totals = self.multipliers, self.spend, self.value, np.full(self.market.count, np.nan)
            checks.settle(self, schedule=Schedule.steady(self.sample or self.market, totals, self.allocation))
        if self.unspendable is None:
            checks.settle(self, unspendable=np.zeros(self.market.count, bool))

    @property
    def utility(self) -> Floats:
        return self.value - self.market.quasilinear * self.spend

    def price(self, features: ArrayLike) -> Floats:
        """The price of impressions with the given features, or of the given rows of a table."""
        if isinstance(self.market.valuations, Table):
            drawn = np.atleast_1d(np.asarray(features, int))
        else:
            drawn = np.asarray(features, float).reshape(-1, self.market.features.dimensions)
        return np.maximum((self.market.values(drawn) * self.multipliers).max(1), self.market.reserve)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each advertiser."""
        import pandas as pd

        columns = {"advertiser": self.market.names, "budget": self.market.budgets, "multiplier": self.multipliers}
        frame = pd.DataFrame(columns | {"spend": self.spend, "value": self.value, "utility": self.utility})
        if self.confidence is not None:
            frame[["multiplier_low", "multiplier_high"]] = self.confidence
        return frame


def conclude(market: Market, method: str, multipliers: Floats, allocation: Allocation, tolerance: float) -> Equilibrium:
    """Put a solver's answer through the certificate."""
    multipliers = market.with_idle(multipliers)
    certificate, value, wins = audit(market, multipliers, allocation, tolerance)
    totals = multipliers, multipliers * value, value
    schedule = Schedule.steady(market, (*totals, wins), allocation)
    return Equilibrium(market, method, *totals, allocation, certificate, schedule=schedule)
