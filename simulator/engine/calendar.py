"""The SimPy processes that act at set hours: the campaigns' calendar, and the ticks of plain Python policies."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from equilibrium.support.checks import Floats, Ints
from simulator.engine.clock import Process, until
from simulator.engine.exchange import Exchange
from simulator.engine.ledger import is_dry
from simulator.setting.plan import Plans

# The money held back is this many standard deviations of a limit's spend, and is released in this many steps.
_HELD_BACK, _RELEASE_STEPS = 0.3, 100
# Nothing is held back from a limit that buys fewer wins than this.
_FEWEST_WINS = 100


class Calendar:
    """Opens each period, starts and stops campaigns, and holds them to the `SpendLimits`.

    For each limit that has begun, `thresholds` has the spend in the present period at which the limit is reached.
    """

    def __init__(self, exchange: Exchange, plans: Plans, impressions: float, hard_budgets: bool) -> None:
        self.exchange, self.plans, self.impressions, self.hard_budgets = exchange, plans, impressions, hard_budgets
        self.limits, self.books = plans.limits, exchange.ledger.books
        self.thresholds, self._spans = np.full(len(self.limits.amount), np.inf), np.zeros(len(self.books), int)
        self._stops = np.minimum(self.limits.stop, plans.forecast.times[-1])
        self._dry_at, self._lasted = np.full(len(self.books), np.inf), np.ones(len(self.books))

    def run(self, win_costs: Floats) -> Process:
        """The process that handles, hour by hour, all the changes that fall on that hour.

        Advertisers with `win_costs` above 0 bid the equilibrium. They hold back a little money until each limit ends,
        so that their bids go on setting their rivals' prices, as they do at an equilibrium.
        """
        exchange, plans, nobody = self.exchange, self.plans, np.empty(0, int)
        stages, stops = _by_hour(plans.stages["start"]), _by_hour(self.limits.flights[1])
        periods = set(plans.period_starts[1:])
        steps = np.linspace(0, plans.forecast.times[-1], _RELEASE_STEPS, endpoint=False) if win_costs.any() else ()
        for hour, later in pairwise(sorted({*stages, *stops, *periods, *steps, np.inf})):
            yield from until(exchange.env, hour)
            now, starting = exchange.catch_up(ticks=False), plans.stages[stages.get(hour, nobody)]
            self._note_exhaustion(np.r_[starting["advertiser"], stops.get(hour, nobody)])
            lapsed = self.books["spend"][starting["advertiser"]] * (hour in periods)
            if hour in periods:
                self._dry_at = np.minimum(self._dry_at, self.books["dry_at"])
                exchange.close_period()
            if hour in stages:
                self._replan(starting, self._enter_spans(starting["span"], lapsed))
                exchange.inform(starting["advertiser"].copy(), now, replanned=True)
            if hour in stops:
                exchange.stop_campaigns(stopping := stops[hour])
                accounts = exchange.advertisers.accounts
                accounts.rate[stopping] = accounts.impressions[stopping] = 0
                exchange.inform(stopping, now, replanned=True)
            if win_costs.any():
                self._hold_back(win_costs, later)

    def exhaustion(self) -> tuple[Floats, Floats]:
        """At the run's end, each advertiser's `exhausted_at` and `first_exhaustion`, as a `Run` has them."""
        self._note_exhaustion(np.arange(len(self.books)))
        dry_at = np.minimum(self._dry_at, self.books["dry_at"])
        return np.where(np.isinf(dry_at), np.nan, dry_at), self._lasted

    def _note_exhaustion(self, who: Ints) -> None:
        """For advertisers whose spans end now, note how far into its time any limit of theirs ran dry."""
        if not len(who := who[self.books["stopped_at"][who] < np.inf]):
            return
        place, limit = self.limits.spans.limits_on(self._spans[who])
        books, start = self.books[who[place]], self.limits.start[limit]
        length = self._stops[limit] - start
        dry = is_dry(self.thresholds[limit], books["spend"], books["wins"])
        np.minimum.at(self._lasted, who[place][dry], ((books["stopped_at"] - start) / length)[dry])
        self.books["stopped_at"][who] = np.inf

    def _enter_spans(self, spans: Ints, lapsed: Floats) -> Floats:
        """Start new spans, and return the spend that each allows. `lapsed` was spent in a period that just ended."""
        (place, limit), who = self.limits.spans.limits_on(spans), self.limits.spans.advertiser[spans]
        beginning, fresh = self.limits.spans.first[limit] == spans[place], self.books["spend"][who[place]]
        self.thresholds[limit] = np.where(
            beginning, fresh + self.limits.amount[limit], self.thresholds[limit] - lapsed[place]
        )
        self._spans[who] = spans
        return np.minimum.reduceat(self.thresholds[limit], place.searchsorted(np.arange(len(spans))))

    def _hold_back(self, win_costs: Floats, later: float) -> None:
        """Hold back a little of each limit, in proportion to the part of its time that comes after the hour `later`."""
        who = np.flatnonzero((win_costs > 0) & (self.exchange.advertisers.accounts.since < np.inf))
        place, limit = self.limits.spans.limits_on(self._spans[who])
        amount, cost = self.limits.amount[limit], win_costs[who[place]]
        stop = self._stops[limit]
        ahead = np.maximum(stop - later, 0) / (stop - self.limits.start[limit])
        held = _HELD_BACK * np.sqrt(amount * cost) * ahead * (amount >= _FEWEST_WINS * cost)
        allowed = self.books["granted"][who]
        np.minimum.at(allowed, place, self.thresholds[limit] - held)
        self.exchange.ledger.allow(who, allowed)

    def _replan(self, stages: Any, allowed: Floats) -> None:
        """Put new stages of the plans in force, in the ledger and in the advertisers' accounts."""
        accounts, ledger = self.exchange.advertisers.accounts, self.exchange.ledger
        who, granted = stages["advertiser"], stages["granted"]
        self.exchange.start_campaigns(who[accounts.since[who] == np.inf])
        self.books["dry_at"][who[granted > accounts.budget[who]]] = np.inf
        if self.hard_budgets:
            self.books["granted"][who] = usable = np.minimum(granted, self.plans.budgets[stages["period"], who])
            ledger.allow(who, np.minimum(usable, allowed))
        else:
            self.books["granted"][who] = usable = np.where(granted > 0, np.inf, 0.0)
            ledger.allow(who, usable)
        accounts.budget[who], accounts.stop[who] = granted, stages["horizon"]
        for name in ("share", "next_share", "planned", "next_planned", "period"):
            getattr(accounts, name)[who] = stages[name]
        accounts.impressions[who] = (stages["horizon_share"] - stages["share"]) * self.impressions
        accounts.rate[who] = stages["pace"] / self.impressions


def plain_ticks(exchange: Exchange, ticks: Floats) -> Process:
    """Call `on_tick` of the plain policies, at the run's ticks or at their own."""
    advertisers, own = exchange.advertisers, defaultdict(list)
    for i, hours in advertisers.own_ticks.items():
        for hour in hours.tolist() if hasattr(advertisers.policies[i], "on_tick") else ():
            own[hour].append(i)
    everyone, shared = np.array(advertisers.ticked, np.int64), set(ticks.tolist() if advertisers.ticked else ())
    for hour in sorted(shared | set(own)):
        yield from until(exchange.env, hour)
        # The calendar goes first.
        yield exchange.env.timeout(0)
        now, due = exchange.catch_up(ticks=True), everyone if hour in shared else everyone[:0]
        if hour in own:
            due = np.union1d(due, own[hour])
        exchange.inform(due, now)
        advertisers.tick(due, now)
        exchange.note_new_bids()


def _by_hour(hours: Floats) -> dict[float, Ints]:
    """Map each distinct hour to the indices at which it occurs."""
    order = np.argsort(hours, kind="stable")
    distinct, firsts = np.unique(hours[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, firsts[1:])))
