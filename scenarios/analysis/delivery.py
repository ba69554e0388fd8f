"""What a run delivered for its money: value beside the reference's, wins, outcomes, and cost against the target."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from equilibrium import Market
from equilibrium.support.checks import Flags, Floats
from scenarios.analysis.measures import MEASURES
from scenarios.analysis.reference_totals import ReferenceTotals
from simulator import Conditions, Periods, Run


def is_bidding_log(conditions: Conditions) -> bool:
    return any(given is not None for given in (conditions.prices, conditions.outcomes, conditions.periods))


def has_one_bidder(market: Market) -> bool:
    """Whether at most one advertiser bids. It may still face a log's outside prices."""
    return bool(market.bidders.sum() <= 1)


def reports_delivery(run: Run) -> bool:
    """Whether the run has the measures of delivery, which takes a bidding log or a cost target."""
    return is_bidding_log(run.conditions) or bool(np.isfinite(run.conditions.targets(run.market)).any())


def measured_advertisers(run: Run, reference: ReferenceTotals) -> Flags:
    """The advertisers whose results are measured."""
    return np.full(run.market.count, True) if reference.seat is None else np.arange(run.market.count) == reference.seat


@dataclass(frozen=True, eq=False)
class Delivery:
    """What a run or its reference bought, as totals by period and advertiser (P x n).

    `own` has those totals, and `equilibrium_value` the value that the reference wins. Only the advertisers who are
    `counted` add to a measure. If the run counts no outcomes, its cost `targets` apply to value instead.
    """

    market: Market
    own: Periods
    equilibrium_value: Floats
    targets: Floats
    counted: Flags

    @classmethod
    def of_run(cls, run: Run, reference: ReferenceTotals) -> "Delivery":
        assert run.periods is not None
        best = _by_period(reference.schedule.value, reference, run.periods) * (1 if reference.found else np.nan)
        when, counted = reference.periods or slice(None), measured_advertisers(run, reference)
        own: Any = {name: None if one is None else one[when] for name, one in vars(run.periods).items()}
        targets = np.where(counted, run.conditions.targets(run.market), np.inf)
        return cls(run.market, Periods(**own), best[when], targets, counted)

    @classmethod
    def of_reference(cls, reference: ReferenceTotals, run: Run) -> "Delivery":
        whole, schedule = cls.of_run(run, reference), reference.schedule
        totals = {"spend": schedule.spend, "wins": schedule.wins, "outcomes": reference.outcomes}
        own: Any = {
            name: None if one is None else _by_period(one, reference, whole.own) for name, one in totals.items()
        }
        return replace(whole, own=replace(whole.own, value=whole.equilibrium_value, **own))

    @property
    def single_advertiser(self) -> bool:
        """Whether only one advertiser is measured: a lone bidder, or a seat."""
        return bool((self.market.bidders & self.counted).sum() <= 1)

    @cached_property
    def parts(self) -> dict[str, Any]:
        """The amounts (P x n) that the measures add up. Spend over a target is counted period by period."""
        own, targeted = self.own, np.isfinite(self.targets).any()
        parts = {name: getattr(own, name) for name in ("spend", "value", "wins", "offered")}
        parts["equilibrium_value"], gained = self.equilibrium_value, own.value if own.outcomes is None else own.outcomes
        allowed, excess = self._against_target(gained)
        if own.outcomes is not None:
            parts["outcomes"] = own.outcomes
        if targeted:
            parts |= {"allowed": allowed, "excess": excess}
        if targeted or own.outcomes is not None:
            parts["score"] = gained * np.where(excess > 0, _ratio(allowed, own.spend) ** 2, 1)
        if self.single_advertiser:
            parts["utility"] = own.value - self.market.quasilinear * own.spend
        return {name: part * self.counted for name, part in parts.items()}

    def measures(self, period: int | slice = slice(None)) -> dict[str, float]:
        """The measures over all who are counted, for one period or for all together."""
        totals = {name: part[period].sum() for name, part in self.parts.items()}
        return {name: own.item() for name, own in _measures(totals).items()}

    def worst_breach(self) -> float:
        """The largest share by which any advertiser's spend exceeds what its target allows.

        It uses the advertiser's estimates of value, so that luck in outcomes does not count. A single advertiser is
        ranked by what it wins, so its spend beyond a soft budget counts too.
        """
        assert self.own.estimated is not None
        limits = [self._against_target(self.own.estimated)]
        if self.single_advertiser:
            limits.append((self.own.budget, np.maximum(self.own.spend - self.own.budget, 0) * self.counted))
        return float(np.nan_to_num([_ratio(excess.sum(0), allowed.sum(0)) for allowed, excess in limits]).max())

    def by_period(self) -> dict[str, Floats]:
        """An estimate of each whole-run measure from each period, for confidence intervals. Their mean is the measure.

        A total is estimated as the period's own, times the number of periods. A ratio is linearised (the delta method).
        """
        totals, found = {name: part.sum(1) for name, part in self.parts.items()}, {}
        for name, whole in self.measures().items():
            above, *below = (totals[part] for part in MEASURES[name].parts)
            found[name] = whole + _ratio(above - whole * below[0], below[0].mean()) if below else above * len(above)
        return found

    def to_frame(self, reference: "Delivery") -> pd.DataFrame:
        """A row for each period and advertiser."""
        periods, names = len(self.own.spend), self.market.names
        place = {"period": np.arange(1, periods + 1).repeat(len(names)), "advertiser": names * periods}
        totals = {"budget": self.own.budget, "equilibrium_value": self.equilibrium_value} | _measures(self.parts)
        totals["offered"] = self.own.offered
        for name in ("spend", "wins", "outcomes"):
            if name in reference.parts:
                # Where there is no reference its value is NaN, and adding it makes these NaN too.
                totals[f"equilibrium_{name}"] = reference.parts[name] + 0 * self.equilibrium_value
        return pd.DataFrame(place | {name: own.ravel() for name, own in totals.items()})

    def _against_target(self, gained: Floats) -> tuple[Floats, Floats]:
        """The spend that each target allows for what was gained, and the excess over that."""
        targeted = np.isfinite(self.targets)
        allowed = np.where(targeted, self.targets, 0) * gained
        return allowed, np.maximum(self.own.spend - allowed, 0) * targeted


def _measures(totals: dict[str, Any]) -> dict[str, Any]:
    """The measures whose parts are all among the totals."""
    found = {name: [totals.get(part) for part in one.parts] for name, one in MEASURES.items() if one.parts}
    known = {name: parts for name, parts in found.items() if all(part is not None for part in parts)}
    return {name: _ratio(*parts) if len(parts) == 2 else parts[0] for name, parts in known.items()}


def _ratio(above: Any, below: Any) -> Any:
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below > 0)


def _by_period(amounts: Floats, reference: ReferenceTotals, periods: Periods) -> Floats:
    """Totals for the equilibrium's stretches, added up for the run's periods.

    The steady reference has one stretch, which the periods share in proportion to their impressions.
    """
    if len(amounts) == 1:
        traffic = periods.offered.max(1)
        return np.outer(traffic / (traffic.sum() or 1), amounts[0])
    totals = np.zeros(periods.spend.shape)
    np.add.at(totals, periods.start.searchsorted(reference.schedule.start, side="right") - 1, amounts)
    return totals
