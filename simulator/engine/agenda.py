"""The clearing loop's own event queue, for what is too frequent for SimPy: late reports, and compiled ticks."""

from typing import Any, NamedTuple

import numpy as np

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel, unsigned
from simulator.engine.accounts import SPEND, VALUE, WINS, Moment
from simulator.engine.hooks import (
    ON_LOSS,
    ON_OUTCOME,
    ON_PLAN,
    ON_TICK,
    ON_WIN,
    Bidders,
    call_all,
    call_hook,
    tell_traffic,
)
from simulator.setting.forecast import Forecast

NONE = -1
# A report of a loss is marked by having this as its outcomes.
LOST = -1.0
# `due` is the hour of the next report or tick, and `tick` and `knot` are the present places in the agenda's arrays.
# `free` heads the list of the `spare` unused reports. `throttling` says that some bid has a probability below 1, and
# `changed` that bids were set since that was last worked out.
_CLOCK = np.dtype(
    [
        ("due", float),
        *((name, np.int64) for name in ("tick", "knot", "period", "free", "spare", "throttling", "changed")),
    ]
)
_QUEUE = np.dtype([("delay", float), ("first", np.int64), ("last", np.int64)])
_REPORT = np.dtype(
    [(name, float) for name in ("due", "price", "value", "outcomes", "spend")]
    + [(name, np.int64) for name in ("advertiser", "period", "next")]
)


class Report(NamedTuple):
    """A win or a loss, as the advertiser hears of it. `value` is its estimate, and `spend` its total after a win."""

    advertiser: int
    period: int
    price: float
    value: float
    outcomes: float
    spend: float


class Agenda(NamedTuple):
    """Reports with one delay fall due in the order of their auctions, so each distinct delay has a queue.

    clock     one `_CLOCK` record
    knots     the forecast's hours, shares and slopes (K x 3), and then an infinite hour
    ticks     the hours of the compiled policies' ticks, and then infinity
    queue_of  each advertiser's queue, or NONE if it hears at once
    earliest  a tournament tree of the hours at which the queues' first reports fall due: node k holds the lesser of
              nodes 2k and 2k + 1, and the nodes in the second half are the queues
    reports   the records from which the queues are made, as linked lists
    """

    clock: Any
    knots: Floats
    ticks: Floats
    queue_of: Ints
    queues: Any
    earliest: Floats
    reports: Any

    @classmethod
    def open(cls, forecast: Forecast, ticks: Floats, delays: Floats) -> "Agenda":
        slopes = np.append(np.diff(forecast.shares) / np.diff(forecast.times), 0)
        knots = np.vstack([np.column_stack([forecast.times, forecast.shares, slopes]), [np.inf, 1, 0]])
        distinct = np.unique(delays[delays > 0])
        queues, clock = np.zeros(len(distinct), _QUEUE), np.zeros(1, _CLOCK)
        queues["delay"], queues["first"], clock["changed"] = distinct, NONE, True
        queue_of = np.where(delays > 0, distinct.searchsorted(delays), NONE)
        earliest = np.full(2 * max(len(queues), 1), np.inf)
        return cls(clock, knots, np.append(ticks, np.inf), queue_of, queues, earliest, np.zeros(0, _REPORT))

    def with_room(self, count: int) -> "Agenda":
        """This agenda, or one that replaces it, with room for so many more reports."""
        if not len(self.queues) or self.clock["spare"][0] >= count:
            return self
        held = len(self.reports)
        more = np.zeros(max(count, held), _REPORT)
        more["next"] = np.append(held + np.arange(1, len(more)), self.clock["free"])
        self.clock["free"], self.clock["spare"] = held, self.clock["spare"] + len(more)
        return self._replace(reports=np.concatenate([self.reports, more]))


@bare_helper
def moment(agenda: Agenda, time: float, impressions: int) -> Moment:
    """The `Moment` at an hour, which must not be earlier than the last one asked for."""
    clock = agenda.clock[0]
    while time >= agenda.knots[unsigned(clock.knot + 1), 0]:
        clock.knot += 1
    k = unsigned(clock.knot)
    return Moment(time, agenda.knots[k, 2] * (time - agenda.knots[k, 0]) + agenda.knots[k, 1], impressions)


@bare_helper
def report(agenda: Agenda, bidders: Bidders, news: Report, now: Moment) -> None:
    """Tell an advertiser of its win or loss, or queue the report if it has a delay."""
    clock, queue = agenda.clock[0], agenda.queue_of[news.advertiser]
    if queue == NONE:
        _hear(agenda, bidders, news, now)
        return
    place, line = clock.free, agenda.queues[queue]
    kept = agenda.reports[place]
    clock.free, clock.spare = kept.next, clock.spare - 1
    kept.advertiser, kept.period, kept.price, kept.value, kept.outcomes, kept.spend = news
    kept.due, kept.next = now.time + line.delay, NONE
    if line.first == NONE:
        line.first, clock.due = place, min(clock.due, kept.due)
        _set_earliest(agenda.earliest, queue, kept.due)
    else:
        agenda.reports[line.last].next = place
    line.last = place


@bare_kernel
def run_due(agenda: Agenda, bidders: Bidders, time: float, impressions: int, last_tick: float) -> Moment:
    """Deliver the reports up to `time` and run the ticks up to `last_tick`, in order. At one hour, reports go first."""
    clock = agenda.clock[0]
    while True:
        due, tick = agenda.earliest[1], agenda.ticks[clock.tick]
        if due <= min(time, tick):
            now, news = moment(agenda, due, impressions), _take_earliest(agenda)
            clock.throttling |= tell_traffic(bidders, news.advertiser, now)
            _hear(agenda, bidders, news, now)
        elif tick <= last_tick:
            now, clock.tick, clock.changed = moment(agenda, tick, impressions), clock.tick + 1, True
            for i in range(len(bidders.told)):
                if bidders.hooks[ON_TICK, i].loop:
                    tell_traffic(bidders, i, now)
            call_all(bidders, ON_TICK, now, 1.0)
        else:
            clock.due = min(due, tick)
            return moment(agenda, time, impressions)


@bare_kernel
def bring_up_to_date(agenda: Agenda, bidders: Bidders, advertisers: Ints, now: Moment, replanned: bool) -> None:
    """Tell some advertisers of the traffic that they have missed, and then of their new plans if `replanned`."""
    for k in range(len(advertisers)):
        agenda.clock[0].throttling |= tell_traffic(bidders, advertisers[k], now)
        if replanned:
            call_hook(bidders, ON_PLAN, advertisers[k], advertisers[k] + 1, now, 0.0, 0.0)


@bare_helper
def _hear(agenda: Agenda, bidders: Bidders, news: Report, now: Moment) -> None:
    i, accounts = unsigned(news.advertiser), bidders.accounts
    if news.outcomes == LOST:
        call_hook(bidders, ON_LOSS, i, i + 1, now, news.price, news.value)
        return
    if news.period == agenda.clock[0].period:
        accounts[SPEND, i] = news.spend
        accounts[VALUE, i] += news.value
        accounts[WINS, i] += 1
    call_hook(bidders, ON_WIN, i, i + 1, now, news.price, news.value)
    if news.outcomes > 0:
        call_hook(bidders, ON_OUTCOME, i, i + 1, now, news.outcomes, 0.0)


@bare_helper
def _take_earliest(agenda: Agenda) -> Report:
    clock, node, leaves = agenda.clock[0], 1, len(agenda.earliest) // 2
    while node < leaves:
        node = 2 * node + (agenda.earliest[2 * node] != agenda.earliest[node])
    line = agenda.queues[node - leaves]
    place = line.first
    kept = agenda.reports[place]
    line.first, kept.next, clock.free, clock.spare = kept.next, clock.free, place, clock.spare + 1
    _set_earliest(agenda.earliest, node - leaves, np.inf if line.first == NONE else agenda.reports[line.first].due)
    return Report(kept.advertiser, kept.period, kept.price, kept.value, kept.outcomes, kept.spend)


@bare_helper
def _set_earliest(earliest: Floats, queue: int, due: float) -> None:
    node = len(earliest) // 2 + queue
    earliest[node] = due
    while node > 1:
        node //= 2
        earliest[node] = min(earliest[2 * node], earliest[2 * node + 1])
