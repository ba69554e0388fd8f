"""Spend plans, which follow the forecast of traffic."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from equilibrium import Market, Mixture
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import bare_kernel, kernel, shared
from simulator.setting.conditions import Conditions
from simulator.setting.forecast import Forecast
from simulator.setting.impressions import phases
from simulator.setting.limits import SpendLimits

# A stage is the plan for one span of a campaign. It begins at hour `start`, and covers the run's traffic from `share`
# to `next_share`. The advertiser expects it to last until hour `horizon`, when `horizon_share` of the traffic has come.
# It has been `granted` money in the `period`, and means to spend `pace` per unit share of traffic. Its planned spend in
# the period rises from `planned` to `next_planned`, after `planned_before` in earlier periods. By the end of the span,
# its limits allow it to have spent `most` in the period and `ever` in the run.
_STAGE = np.dtype(
    [(name, np.int64) for name in ("advertiser", "span", "period")]
    + [(name, float) for name in ("start", "share", "next_share", "horizon", "horizon_share", "granted", "pace")]
    + [(name, float) for name in ("planned", "next_planned", "planned_before", "most", "ever")]
)


@dataclass(frozen=True, eq=False)
class Plans:
    """What each advertiser means to spend: its unplanned money, evenly over the traffic that is left to it.

    A plan is made anew wherever one of its limits starts or stops. It never looks at actual spend, so it is the same
    yardstick for every policy. `stages` holds all plans in turn, as records.
    """

    limits: SpendLimits
    forecast: Forecast
    period_starts: Floats
    stages: Any

    @cached_property
    def first_stages(self) -> Ints:
        """Advertiser i has the stages first_stages[i]:first_stages[i + 1]."""
        return self.stages["advertiser"].searchsorted(np.arange(len(self.limits.targets) + 1))

    @cached_property
    def budgets(self) -> Floats:
        """The most that each advertiser could spend in each period (P x n)."""
        budgets = np.zeros((len(self.period_starts), len(self.limits.targets)))
        np.maximum.at(budgets, (self.stages["period"], self.stages["advertiser"]), self.stages["most"])
        return budgets

    def at(self, times: Floats) -> Floats:
        """Planned spend up to each of C rising times, over all periods (C x n)."""
        planned = np.empty((len(times), len(self.limits.targets)))
        _planned_path(self.stages, self.first_stages, self.forecast.share(times), planned)
        return planned


@shared
def planned_at(stage: Any, share: float) -> float:
    """What should have been spent in a stage's period, once `share` of the run's traffic has come."""
    if share >= stage.next_share:
        return stage.next_planned
    slope = (stage.next_planned - stage.planned) / (stage.next_share - stage.share)
    return slope * (share - stage.share) + stage.planned


@bare_kernel
def _planned_path(stages: Any, first: Ints, shares: Floats, planned: Floats) -> None:
    for i in range(len(first) - 1):
        k = first[i]
        for c in range(len(shares)):
            while k + 1 < first[i + 1] and shares[c] >= stages[k + 1].share:
                k += 1
            planned[c, i] = stages[k].planned_before + planned_at(stages[k], max(shares[c], stages[k].share))


def plans_for(market: Market, conditions: Conditions, to_run: bool = False, in_advance: bool = False) -> Plans:
    """Check the conditions against the market, and make every advertiser's plan.

    With `in_advance`, the plans are as they look before the run, when no period has yet shown its traffic.
    """
    conditions.check(market, to_run)
    limits, forecast = SpendLimits.of(market, conditions), Forecast.in_advance(conditions)
    if conditions.learns_traffic and not in_advance:
        # A plan looks ahead to the end of each limit, which for a day may lie in a later period.
        periods, ends = conditions.period_starts, np.minimum(limits.horizon, conditions.hours)
        later = periods.searchsorted(ends) > periods.searchsorted(limits.start, side="right")
        forecast = Forecast.learnt(conditions, ends[later])
    spans, live = limits.spans, limits.spans.live
    stages, covering, first = np.zeros(len(live), _STAGE), spans.covering.indices, spans.covering.indptr[live]
    stages["advertiser"], stages["span"], stages["start"] = spans.advertiser[live], live, spans.start[live]
    stages["period"] = spans.period[live] // market.count
    stages["granted"] = np.minimum.reduceat(np.where(limits.daily, np.inf, limits.amount)[covering], first)
    stages["horizon"] = np.minimum(np.minimum.reduceat(limits.horizon[covering], first), conditions.hours)
    shares = forecast.share([stages["start"], spans.start[live + 1], stages["horizon"]])
    stages["share"], stages["next_share"], stages["horizon_share"] = shares
    starts, indices, first_spans = (own.astype(np.int64) for own in (spans.covering.indptr, covering, spans.first))
    _plan(stages, _Cover(starts, indices, first_spans, limits.amount, forecast.share(limits.horizon), limits.daily))
    return Plans(limits, forecast, conditions.period_starts, stages)


class _Cover(NamedTuple):
    """Span s is under the limits `limits[starts[s]:starts[s + 1]]`. The other arrays have an entry for each limit."""

    starts: Ints
    limits: Ints
    first_span: Ints
    amount: Floats
    horizon_share: Floats
    daily: Flags


@kernel
def _plan(stages: Any, cover: _Cover) -> None:
    """Fill in each stage from `pace` on. The pace is the highest at which no limit is reached before its horizon."""
    # For each limit, as of its start: the period, the advertiser's planned spend in the run, `most` and `ever`.
    began = np.zeros((len(cover.amount), 4))
    planned = before = most = ever = 0.0
    for s in range(len(stages)):
        stage = stages[s]
        if s == 0 or stage.advertiser != stages[s - 1].advertiser:
            planned = before = most = ever = 0.0
        elif stage.period != stages[s - 1].period:
            planned, before, most = 0.0, before + planned, 0.0
        stage.pace = stage.most = stage.ever = np.inf
        for k in cover.limits[cover.starts[stage.span] : cover.starts[stage.span + 1]]:
            if cover.first_span[k] == stage.span:
                began[k, 0], began[k, 1], began[k, 2], began[k, 3] = stage.period, before + planned, most, ever
            ahead = cover.horizon_share[k] - stage.share
            if ahead > 0:
                stage.pace = min(stage.pace, max(cover.amount[k] - (before + planned - began[k, 1]), 0.0) / ahead)
            elif not cover.daily[k]:
                stage.pace = 0.0
            stage.most = min(stage.most, began[k, 2] * (began[k, 0] == stage.period) + cover.amount[k])
            stage.ever = min(stage.ever, began[k, 3] + cover.amount[k])
        stage.planned, stage.planned_before = planned, before
        stage.next_planned = planned = planned + stage.pace * (stage.next_share - stage.share)
        most, ever = stage.most, stage.ever


def planned_market(market: Market, conditions: Conditions, plans: Plans) -> Market:
    """The market with time taken out: each budget is the most that could be spent, and features come from the mixture
    that the whole run meets."""
    budgets = plans.stages["ever"][plans.first_stages[1:] - 1]
    if not np.array_equal(budgets, market.budgets):
        market = market.replace(budgets=budgets)
    if not conditions.shifts:
        return market
    chances = conditions.phase_chances(plans.forecast.time((np.arange(100_000) + 0.5) / 100_000))
    return market.replace(features=Mixture(phases(market, conditions), chances.mean(1)))
