"""The part of an equilibrium that runs are measured against."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from equilibrium import Equilibrium, Shares
from equilibrium.answers.result import Schedule
from equilibrium.support.checks import Floats
from simulator import Conditions, Run
from simulator.setting.conditions import Log

_PATH_FIELDS = [one.name for one in fields(Schedule) if one.name not in ("allocations", "setting")]


class Course(NamedTuple):
    """An equilibrium at a run's checkpoints (checkpoints x advertisers): the multipliers in force, and totals so
    far."""

    multipliers: Floats
    spend: Floats
    utility: Floats
    envy: Floats


@dataclass(frozen=True, eq=False)
class ReferenceTotals:
    """What each advertiser gets at the equilibrium that a run is measured against, in all and in a `schedule`.

    value_price  what a unit of each advertiser's value costs at the equilibrium, which turns utility into money
    outcomes     the outcomes won (stretches x advertisers), if the run counts any
    found        False if the run has no equilibrium to compare with. The totals then give only the units.
    approximate  True if the equilibrium's conditions hold only to within a share of the revenue
    name         what reports call it. It is an "optimum" only if no run that keeps its limits can win more.
    seat         the one advertiser, by number, whose results are measured; or None for all
    periods      the periods whose delivery is measured; or None for all
    """

    multipliers: Floats
    spend: Floats
    value: Floats
    utility: Floats
    value_price: Floats
    schedule: Schedule
    outcomes: Floats | None = None
    found: bool = True
    sampling_error: float = 0.0
    approximate: bool = False
    name: str = "reference"
    seat: int | None = None
    periods: slice | None = None

    @classmethod
    def of(cls, equilibrium: Equilibrium, conditions: Conditions | None = None) -> "ReferenceTotals":
        conditions = conditions or Conditions()
        return cls(
            *(equilibrium.multipliers, equilibrium.spend, equilibrium.value, equilibrium.utility),
            value_price=_value_price(equilibrium),
            schedule=Schedule(**{name: getattr(equilibrium.schedule, name) for name in _PATH_FIELDS}, allocations=()),
            outcomes=_outcomes(equilibrium, conditions),
            sampling_error=equilibrium.sampling_error or 0.0,
            approximate=equilibrium.certificate.of_revenue,
            name=_name(equilibrium, conditions),
        )

    def to_data(self) -> dict[str, Any]:
        """The totals as plain lists, for JSON."""
        own = {one.name: np.asarray(getattr(self, one.name)).tolist() for one in fields(self) if one.name != "schedule"}
        return own | {"schedule": {name: getattr(self.schedule, name).tolist() for name in _PATH_FIELDS}}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "ReferenceTotals":
        path: dict[str, Any] = {name: np.array(own) for name, own in data["schedule"].items()}
        own: dict[str, Any] = {name: np.array(one) if isinstance(one, list) else one for name, one in data.items()}
        return cls(**own | {"schedule": Schedule(**path, allocations=())})

    @property
    def envy(self) -> Floats:
        return self.schedule.envy[-1]

    def columns(self, prefix: str) -> dict[str, Floats]:
        totals = {"multiplier": self.multipliers, "spend": self.spend, "value": self.value, "utility": self.utility}
        return {f"{prefix}_{name}": own if self.found else own * np.nan for name, own in totals.items()}

    def money_scale(self, budgets: Floats) -> float:
        """The amount that gaps are shares of: the equilibrium's revenue, or the sum of the budgets if that is 0."""
        return float(self.spend.sum() or budgets.sum() or 1.0)

    def utility_scale(self, budgets: Floats) -> Floats:
        """The value that each budget buys at equilibrium prices. Unlike utility, it is 0 only without a budget."""
        return np.divide(budgets, self.value_price, out=np.ones_like(budgets), where=budgets * self.value_price > 0)

    def course(self, run: Run) -> Course:
        """Where the equilibrium stands at each of the run's checkpoints. Within a stretch, totals grow with
        impressions."""
        schedule, path = self.schedule, run.trajectory
        ends = np.cumsum(schedule.impressions) / schedule.impressions.sum()
        along = np.interp(path.impressions / path.impressions[-1], np.r_[0, ends], np.arange(len(ends) + 1))
        stretch = np.minimum(along.astype(int), len(ends) - 1)

        def so_far(amounts: Floats) -> Floats:
            return (amounts.cumsum(0) - amounts)[stretch] + (along - stretch)[:, None] * amounts[stretch]

        spend, now = so_far(schedule.spend), schedule.stretch_at(path.time)
        utility = so_far(schedule.value) - run.market.quasilinear * spend
        return Course(self.in_force[now], spend, utility, so_far(np.diff(schedule.envy, axis=0, prepend=0)))

    @cached_property
    def in_force(self) -> Floats:
        """Each advertiser's latest multiplier in each stretch, or NaN before its campaign starts."""
        present, multipliers = self.schedule.present, self.schedule.multipliers
        latest = np.maximum.accumulate(np.where(present, np.arange(len(present))[:, None], -1))
        return np.where(latest >= 0, np.take_along_axis(multipliers, latest, 0), np.nan)


ReferenceOf = Callable[[Run], ReferenceTotals]


def _name(equilibrium: Equilibrium, conditions: Conditions) -> str:
    """What reports call the reference. Only for one linear bidder against logged prices is it the best of anything."""
    market, setting = equilibrium.market, equilibrium.schedule.setting
    if setting.steady and conditions.prices is not None:
        return "steady reference"
    if setting.stretches[0].prices is None or market.bidders.sum() != 1 or market.quasilinear[market.bidders].any():
        return "reference"
    if setting.auction.pays_own_bid:
        return "best single multiplier"
    # An optimum needs the run to meet the very rows that were solved, each in its own stretch.
    order, timed = conditions.replay_order(market), conditions.times is not None
    same_rows = order in ("logged", "shuffled") if len(setting.stretches) == 1 else order == "logged" and timed
    return "optimum" if same_rows and not equilibrium.estimate else "reference"


def _value_price(equilibrium: Equilibrium) -> Floats:
    """Each advertiser's spend per unit of value. One who wins nothing gets its multiplier, and one who pays nothing
    gets the market's mean."""
    spend, value = equilibrium.spend, equilibrium.value
    usual = (spend.sum() or equilibrium.market.budgets.sum()) / (value.sum() or 1)
    unpaid = np.where(value > 0, usual, equilibrium.multipliers)
    return np.divide(spend, value, out=unpaid, where=(spend > 0) & (value > 0))


def _outcomes(equilibrium: Equilibrium, conditions: Conditions) -> Floats | None:
    """The outcomes that the equilibrium's allocation wins. They are NaN if it was not solved on the log's own rows."""
    market, schedule, logged = equilibrium.market, equilibrium.schedule, conditions.outcomes
    if logged is None or conditions.draws_outcomes:
        return None if logged is None else schedule.value
    supply = np.ones(conditions.log.rows) if conditions.log else market.valuations.supply
    won = np.zeros_like(schedule.value)
    for s, slots in enumerate(schedule.allocations):
        for weight, slot in zip(schedule.setting.auction.positions, slots):
            if equilibrium.sample or not isinstance(slot, Shares) or slot.shares.shape[0] != len(supply):
                return won * np.nan
            held = slot.shares.tocoo()
            won[s] += weight * np.bincount(held.col, held.data * supply[held.row] * _cells(logged, held), market.count)
    return won * (market.impressions / supply.sum())


def _cells(outcomes: Any, held: Any) -> Floats:
    """The logged outcome of each held share."""
    rows = held.row
    if isinstance(outcomes, Log):
        wanted, rows = np.unique(rows, return_inverse=True)
        outcomes = outcomes.take(wanted)
    return outcomes[rows] if outcomes.ndim == 1 else outcomes[rows, held.col] if len(rows) else np.empty(0)
