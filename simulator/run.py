"""What `simulate` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from equilibrium import Market
from equilibrium.answers.result import totals_shown
from equilibrium.fair.fairness import nash_welfare
from equilibrium.markets.auction import Auction
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.deferred import deferring
from equilibrium.support.display import Display, Displayed, Listing, amount
from simulator.engine.ledger import Totals
from simulator.observers.recorder import Trajectory
from simulator.observers.territory import Territory
from simulator.run_setup import Setup
from simulator.setting.conditions import Conditions

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Periods:
    """A run's P periods, each from hour `start` to `stop`, and each advertiser's totals in them (P x n).

    `budget` is the most that it could have spent, and `estimated` the value won by its own estimates. The rest are as
    in `Run`.
    """

    start: Floats
    stop: Floats
    budget: Floats
    spend: Floats
    value: Floats
    wins: Ints
    offered: Ints
    outcomes: Floats | None
    estimated: Floats | None = None

    @classmethod
    def of(cls, conditions: Conditions, budgets: Floats, totals: list[Totals]) -> "Periods":
        """From each period's `totals`. Periods that begin after the last impression have none, and get zeros."""
        after = (0, len(budgets) - len(totals)), (0, 0)
        each = Totals(*(np.pad(np.array(rows), after) for rows in zip(*totals)))
        outcomes = None if conditions.outcomes is None else each.outcomes
        hours = conditions.period_starts, conditions.period_stops
        return cls(*hours, budgets, each.spend, each.value, each.wins, each.offered, outcomes, each.estimated)


@deferring("envy_matrix")
@dataclass(frozen=True, eq=False, repr=False)
class Run(Displayed):
    """Totals for each advertiser, in the user's units.

    market        the market that was run, with budgets as `reference_market` has them: totals over all periods
    multipliers   the last in force while the advertiser still had budget
    envy_matrix   [i, j] is i's envy of j; `envy` is each row's largest
    exhausted_at  the hour from which it had less left than its average win cost, in the first period that ended so;
                  NaN if none did
    regret        the utility of its best bundle in hindsight less its own, if asked for
    price_regret  the same, if what it won is offered at the price that it paid
    optimum       the utility of that best bundle, at the bids to beat, if daily budgets and top-ups bind it too
    outcomes      the clicks or conversions won, if the conditions have any
    offered       the impressions that it could bid on: those in its campaign that had a value to it

    `first_exhaustion` is how far into its own span any of its limits first ran dry, as a share; 1 if none did.
    `notes` say which policies knew more than others do, and which could not be compiled.
    """

    market: Market
    conditions: Conditions
    multipliers: Floats
    spend: Floats
    value: Floats
    utility: Floats
    envy: Floats
    wins: Ints
    exhausted_at: Floats
    regret: Floats | None
    revenue: float
    envy_matrix: Floats
    trajectory: Trajectory
    territory: Territory | None
    _source: Market
    _seed: int
    price_regret: Floats | None = None
    outcomes: Floats | None = None
    offered: Ints | None = None
    periods: Periods | None = None
    auction: Auction = field(default_factory=Auction)
    _reference: str = "exact"
    optimum: Floats | None = None
    first_exhaustion: Floats | None = None
    notes: tuple[str, ...] = ()

    @property
    def budget_use(self) -> Floats:
        return self._per_budget(self.spend)

    @property
    def plan_deviation(self) -> Floats:
        """The gap between spend and plan, as a share of the budget, averaged over the impressions."""
        path = self.trajectory
        steps = np.diff(path.impressions, prepend=0)
        return self._per_budget(np.average(abs(path.spend - path.planned), axis=0, weights=steps))

    @property
    def liquid_welfare(self) -> float:
        """Total value won, counting each advertiser's up to its budget."""
        return float(np.minimum(self.value, self.market.budgets).sum())

    @property
    def nash_welfare(self) -> float:
        """The budget-weighted geometric mean of value won, plus money kept if quasilinear."""
        return nash_welfare(self.market, self.value, self.spend)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each advertiser."""
        import pandas as pd

        columns = {"advertiser": self.market.names, "budget": self.market.budgets, "wins": self.wins}
        totals = {name: getattr(self, name) for name in ("spend", "value", "utility", "envy")}
        outcomes = {} if self.outcomes is None else {"outcomes": self.outcomes}
        return pd.DataFrame(columns | {"multiplier": self.multipliers} | totals | outcomes)

    def _display(self) -> Display:
        facts = [*Setup(self.market, self.auction, self.conditions).facts(), f"revenue {amount(self.revenue)}"]
        columns: dict[str, Any] = {"Advertiser": self.market.names, "Budget": self.market.budgets, "Wins": self.wins}
        columns |= {"Last multiplier": self.multipliers} | totals_shown(self.spend, self.value, self.utility)
        columns |= {} if self.outcomes is None else {"Outcomes": self.outcomes}
        return Display(facts, Listing.of(columns), self.notes)

    def _per_budget(self, amounts: Floats) -> Floats:
        return np.divide(amounts, self.market.budgets, out=np.zeros_like(amounts), where=self.market.budgets > 0)
