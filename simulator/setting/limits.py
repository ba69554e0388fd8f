"""The one place where a run's calendar becomes limits. Plans, the exchange, regret and the reference all read these."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from equilibrium import Market
from equilibrium.markets.timed import DAY
from equilibrium.support.arrays import crossing, ranges
from equilibrium.support.checks import Flags, Floats, Ints
from simulator.setting.conditions import Conditions


@dataclass(frozen=True, eq=False)
class SpendLimits:
    """Limit k lets advertiser[k] spend at most amount[k] from hour start[k] until hour stop[k].

    The first P x n limits are the budgets of whole periods, top-ups included, period by period. Next comes one for each
    top-up, which holds spend until then to the money already granted. The `daily` budgets are last. Hours are clipped
    to the campaign, and the end of the run is written as infinity.

    horizon  when the advertiser expects the limit to end. It does not foresee a top-up.
    flights  2 x n: when each campaign starts and stops
    targets  n: the most that each will spend per unit of value won, in each period; infinite if it has no target
    """

    advertiser: Ints
    start: Floats
    stop: Floats
    horizon: Floats
    amount: Floats
    daily: Flags
    flights: Floats
    targets: Floats

    @classmethod
    def of(cls, market: Market, conditions: Conditions) -> "SpendLimits":
        campaigns, hours = conditions.each_campaign(market), conditions.hours
        periods, budgets = np.append(conditions.period_starts, np.inf), conditions.period_budgets(market)
        before_top_ups = []
        for i, campaign in enumerate(campaigns):
            for hour, amount in campaign.top_ups:
                period = periods.searchsorted(hour, side="right") - 1
                before_top_ups.append((i, periods[period], hour, periods[period + 1], budgets[period, i]))
                budgets[period, i] += amount
        capped = [i for i, one in enumerate(campaigns) if one.daily_budget is not None]
        caps = np.array([campaigns[i].daily_budget for i in capped], float)
        days = _repeating(np.append(np.arange(0, hours, DAY), np.inf), capped, caps)
        rows = np.c_[_repeating(periods, range(market.count), budgets), np.reshape(before_top_ups, (-1, 5)).T, days]
        flights = np.array([(one.start, one.stop if (one.stop or hours) < hours else np.inf) for one in campaigns]).T
        advertiser, daily = rows[0].astype(int), np.arange(rows.shape[1]) >= rows.shape[1] - days.shape[1]
        start, stop, horizon = np.clip(rows[1:4], *flights[:, advertiser])
        return cls(advertiser, start, stop, horizon, rows[4], daily, flights, conditions.targets(market))

    def only_periods(self, budgets: Floats) -> "SpendLimits":
        """The same campaigns with no limit but `budgets` (P x n)."""
        kept = {
            name: getattr(self, name)[: budgets.size] for name in ("advertiser", "start", "stop", "horizon", "daily")
        }
        return replace(self, amount=budgets.ravel(), **kept)

    @cached_property
    def spans(self) -> "Spans":
        hours, ranks = np.unique(np.r_[self.start, self.stop], return_inverse=True)
        cuts, places = np.unique(np.tile(self.advertiser, 2) * len(hours) + ranks, return_inverse=True)
        first, end = places.reshape(2, -1)
        limit, span = ranges(first, end)
        covering = sparse.csr_array((np.ones(len(span)), (span, limit)), (len(cuts), len(first)))
        return Spans(cuts // len(hours), hours[cuts % len(hours)], covering, self.amount, first, end)


def _repeating(edges: Floats, advertisers: Any, amounts: Floats) -> Floats:
    """One limit for each advertiser between each two `edges`. The rows are advertiser, start, stop, horizon, amount."""
    rows = np.broadcast_arrays(np.array(advertisers), edges[:-1, None], edges[1:, None], edges[1:, None], amounts)
    return np.reshape(rows, (5, -1))


@dataclass(frozen=True, eq=False)
class Spans:
    """A span is a part of one advertiser's time in which none of its limits starts or stops.

    advertiser, start  each span's advertiser and first hour, sorted by both. An advertiser's last span is the time
                       after its campaign.
    covering           spans x limits, sparse: 1 where the limit covers the span
    amounts            what each limit allows. Limit k covers the spans first[k]:end[k].
    """

    advertiser: Ints
    start: Floats
    covering: Any
    amounts: Floats
    first: Ints
    end: Ints

    @cached_property
    def live(self) -> Ints:
        """The spans within campaigns."""
        return np.flatnonzero(np.diff(self.covering.indptr))

    @cached_property
    def capacity(self) -> Floats:
        """The least of the limits that cover each span; 0 after the campaign's end."""
        capacity = np.zeros(len(self.start))
        capacity[self.live] = np.minimum.reduceat(self.amounts[self.covering.indices], self.covering.indptr[self.live])
        return capacity

    @cached_property
    def period(self) -> Ints:
        """For each span, the index of the limit that is its period's budget."""
        period = np.zeros(len(self.start), np.int64)
        period[self.live] = self.covering.indices[self.covering.indptr[self.live]]
        return period

    @cached_property
    def crossed(self) -> list[int]:
        """The advertisers with two limits that overlap, although neither lies within the other."""
        return np.unique(self.advertiser[self.first[crossing(self.first, self.end)]]).tolist()

    def limits_on(self, spans: Ints) -> tuple[Ints, Ints]:
        """All pairs of an index into `spans` and a limit that covers that span, as two arrays."""
        place, entry = ranges(self.covering.indptr[spans], self.covering.indptr[spans + 1])
        return place, self.covering.indices[entry]
