"""What `solve` returns, whatever the method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.answers.allocation import AnyAllocation
from equilibrium.answers.certificate import Certificate, audit
from equilibrium.markets.market import Market
from equilibrium.markets.table import Table
from equilibrium.markets.timed import DAY, TimedMarket
from equilibrium.support import checks
from equilibrium.support.checks import Flags, Floats
from equilibrium.support.display import Display, Displayed, Listing, amount, counted

if TYPE_CHECKING:
    import pandas as pd

# An amount of utility under this share of the value won is rounding, within the certificate's tolerance.
ROUNDING = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Displayed):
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
    allocations: tuple[tuple[AnyAllocation, ...], ...]
    setting: TimedMarket = None  # type: ignore[assignment]

    @classmethod
    def steady(cls, market: Market, totals: Sequence[Floats], allocation: AnyAllocation) -> "Schedule":
        """The one stretch of the paper's setting, in which nobody envies. `totals` are multipliers to wins."""
        start, stop, impressions = np.array([[0], [DAY], [market.impressions]], float)
        multipliers, spend, value, wins, envy = np.array([*totals, np.zeros(market.count)], float)[:, None]
        rest = multipliers, spend, value, wins, envy, ((allocation,),), TimedMarket.of(market)
        return cls(start, stop, impressions, np.ones((1, market.count), bool), *rest)

    def stretch_at(self, hour: Any) -> Any:
        """The number of the stretch in which each hour falls, or of the last one before it."""
        return np.maximum(self.start.searchsorted(hour, side="right") - 1, 0)

    def _display(self) -> Display:
        hours = {"From hour": self.start, "To hour": self.stop, "Impressions": self.impressions}
        totals = {"Advertisers": self.present.sum(1), "Spend": self.spend.sum(1), "Value": self.value.sum(1)}
        return Display(["the totals in each stretch of time"], Listing.of(hours | totals, labels=0))


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Displayed):
    """Multipliers, spend and value for each advertiser, in the user's units, with the proof.

    An advertiser without a budget has multiplier 0. One who values nothing has multiplier 1. Neither spends.

    `estimate` marks an answer that rests on random draws. If the market had to be sampled, `sample` is the finite
    market that `allocation` and `certificate` refer to, and `confidence` (n x 2) bounds the multipliers at 95%.
    `sampling_error` is how far spend on fresh draws is from `spend`, summed over advertisers, as a share of revenue.

    `schedule` holds the equilibrium in each stretch of time, of which the paper's setting has one, and `multipliers`
    are the last in force. `unspendable` marks the linear advertisers who cannot spend their budgets at any multiplier.
    """

    market: Market
    method: str
    multipliers: Floats
    spend: Floats
    value: Floats
    allocation: AnyAllocation
    certificate: Certificate
    estimate: bool = False
    confidence: Floats | None = None
    sample: Market | None = None
    sampling_error: float | None = None
    schedule: Schedule = None  # type: ignore[assignment]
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
            drawn = np.atleast_1d(checks.numbers("rows", features, signed=True).astype(int))
        else:
            drawn = checks.numbers("features", features, signed=True).reshape(-1, self.market.features.dimensions)
        return np.maximum((self.market.values(drawn) * self.multipliers).max(1), self.market.reserve)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each advertiser."""
        import pandas as pd

        columns = {"advertiser": self.market.names, "budget": self.market.budgets, "multiplier": self.multipliers}
        frame = pd.DataFrame(columns | {"spend": self.spend, "value": self.value, "utility": self.utility})
        if self.confidence is not None:
            frame[["multiplier_low", "multiplier_high"]] = self.confidence
        return frame

    @property
    def proof(self) -> str:
        """What the certificate says, in a sentence."""
        checked, found = "of the sample " if self.sample else "", self.certificate
        which, unit = ("total", " of revenue") if found.of_revenue else ("largest", "")
        return (
            f"Method: {self.method}. The {which} residual of the optimality conditions {checked}is "
            f"{found.worst:.1e}{unit} (tolerance {found.tolerance:g})."
        )

    def _display(self) -> Display:
        kind = "an estimate" if self.estimate or self.certificate.of_revenue else "exact"
        facts = [counted(self.market.count, "advertiser"), f"revenue {amount(self.spend.sum())}", kind]
        multiplier = "Last multiplier" if len(self.schedule.start) > 1 else "Multiplier"
        columns = {"Advertiser": self.market.names, "Budget": self.market.budgets, multiplier: self.multipliers}
        return Display(facts, Listing.of(columns | totals_shown(self.spend, self.value, self.utility)), [self.proof])


def totals_shown(spend: Floats, value: Floats, utility: Floats) -> dict[str, Floats]:
    """The three columns of a table. An unpaced advertiser's utility under first price is 0 but for rounding."""
    return {"Spend": spend, "Value": value, "Utility": np.where(abs(utility) < ROUNDING * value, 0.0, utility)}


def conclude(
    market: Market, method: str, multipliers: Floats, allocation: AnyAllocation, tolerance: float
) -> Equilibrium:
    """Put a solver's answer through the certificate."""
    multipliers = market.with_idle(multipliers)
    certificate, value, wins = audit(market, multipliers, allocation, tolerance)
    totals = multipliers, multipliers * value, value
    schedule = Schedule.steady(market, (*totals, wins), allocation)
    return Equilibrium(market, method, *totals, allocation, certificate, schedule=schedule)
