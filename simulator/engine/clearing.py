"""The compiled loops that sell impressions one after another."""

from typing import Any, NamedTuple

import numpy as np

from equilibrium.answers.allocation import NOBODY
from equilibrium.support.checks import MAX_DENSE_ADVERTISERS, Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel, unsigned
from simulator.engine.accounts import Moment
from simulator.engine.agenda import Agenda, Win, moment, report, run_due
from simulator.engine.hooks import ON_IMPRESSION, ON_TRAFFIC, Bidders, anyone_has, ask, ask_all, tell_traffic
from simulator.engine.lanes import LANES, if_less, largest, load, load_some, matches, plus, repeat, store, times
from simulator.engine.ledger import Ledger, charge
from simulator.engine.ranking import find_bidder, highest_bid, random_bits, roll, takes_part
from simulator.setting.impressions import Block, SparseBlock

UNSOLD = -1.0
NOT_DRAWN = -1
# Each impression has this many counters for its ties, and this many for its outcomes: one for each rank or advertiser.
_RANKS, _ADVERTISERS = 2**7, 2**20


class Rules(NamedTuple):
    """The auction's `payments` and `positions`. `depth` is how many of the highest bids to rank. `key` seeds ties,
    and `outcome_key` any drawn outcomes."""

    payments: Floats
    positions: Floats
    depth: int
    key: int
    outcome_key: int


class Sales(NamedTuple):
    """For each impression of a block, by rank (m x depth): who bid, how much, and the price paid or UNSOLD.

    A bid below the last slot only sets a price, and its bidder is NOBODY.
    Where there was a sale, `value` is its true value to the winner, and `outcomes` what it brought.
    """

    bidder: Ints
    bid: Floats
    price: Floats
    value: Floats
    outcomes: Floats

    @classmethod
    def empty(cls, impressions: int, depth: int) -> "Sales":
        return cls(np.empty((impressions, depth), np.int64), *np.empty((4, impressions, depth)))


class Floor(NamedTuple):
    """All that an auction reads and changes. `bids` is room for one impression's, and `dice` decide who sits out."""

    rules: Rules
    ledger: Ledger
    bidders: Bidders
    agenda: Agenda
    bids: Floats
    dice: Ints


@bare_kernel
def clear(block: Block, start: int, end: int, floor: Floor, sales: Sales) -> None:
    """Sell impressions start:end of a dense block."""
    rules, ledger, bidders, agenda, bids, dice = floor
    n, clock = len(bids), agenda.clock[0]
    for step in range(start, end):
        t = unsigned(step)
        now = _arrive(agenda, bidders, block.times[t], block.first + t)
        if anyone_has(bidders, ON_IMPRESSION):
            for i in range(n):
                bidders.estimate[i] = block.estimates[t, i]
            ask_all(bidders, ON_IMPRESSION, now, 1.0)
            clock.changed = True
        most = ledger.left
        if _throttling(agenda, bidders):
            most = bids
            for i in range(n):
                roll(dice, i)
                most[i] = ledger.left[i] * takes_part(dice[i], bidders.probability[i])
        top = _bid(block.estimates, t, most, floor)
        _rank(bids, n, top, rules, now.impressions, t, sales)
        now = Moment(now.time, now.share, now.impressions + 1)
        for slot in range(len(rules.positions)):
            if sales.bidder[t, slot] == NOBODY or sales.bid[t, slot] < block.reserves[t]:
                break
            winner = unsigned(sales.bidder[t, slot])
            _add_worth(ledger.worth, winner, rules.positions[slot], block.values, t)
            logged = block.outcomes[t, winner] if len(block.outcomes) else 0.0
            offer = block.values[t, winner], block.estimates[t, winner], logged, block.reserves[t]
            _sell(floor, sales, t, slot, winner, offer, now)
        clock.throttling |= ask_all(bidders, ON_TRAFFIC, now, 1.0 * (clock.throttling | clock.changed))


@bare_kernel
def clear_sparse(block: SparseBlock, start: int, end: int, floor: Floor, sales: Sales) -> None:
    """Sell impressions start:end of a sparse block, just as `clear` would, but at a cost that follows its entries."""
    rules, ledger, bidders, agenda, bids, _ = floor
    clock = agenda.clock[0]
    for step in range(start, end):
        t = unsigned(step)
        now = _arrive(agenda, bidders, block.times[t], block.first + t)
        first, count = unsigned(block.starts[t]), block.starts[t + 1] - block.starts[t]
        _ask_sparse(block, first, count, floor, now)
        store(bids, count - count % LANES, repeat(0.0))
        for k in range(count):
            i, estimate = unsigned(block.advertisers[first + k]), block.estimates[first + k]
            bids[k] = min(bidders.multiplier[i] * estimate, ledger.left[i])
            ledger.valued[i] += estimate > 0
        _throttle_sparse(block, first, count, floor)
        _rank(bids, count, highest_bid(bids, count), rules, now.impressions, t, sales)
        now = Moment(now.time, now.share, now.impressions + 1)
        for rank in range(len(rules.positions)):
            if sales.bidder[t, rank] == NOBODY:
                break
            entry = first + sales.bidder[t, rank]
            sales.bidder[t, rank] = block.advertisers[entry]
            if sales.bid[t, rank] >= block.reserves[t]:
                logged = block.outcomes[entry] if len(block.outcomes) else 0.0
                offer = block.values[entry], block.estimates[entry], logged, block.reserves[t]
                _sell(floor, sales, t, rank, unsigned(block.advertisers[entry]), offer, now)
        if not len(bidders.told):
            clock.throttling |= ask_all(bidders, ON_TRAFFIC, now, 1.0 * (clock.throttling | clock.changed))


@bare_helper
def _bid(estimates: Floats, t: int, most: Floats, floor: Floor) -> float:
    """Set everyone's bid on impression t, up to its `most`, and return the highest. Note who values it."""
    n, top, least = unsigned(len(floor.bids)), repeat(0.0), repeat(1.0)
    last = (n - 1) // LANES * LANES
    for i in range(0, last, LANES):
        top, least = _bid_lanes(load(estimates, t * n + i), i, most, floor, top, least)
    top, least = _bid_lanes(load_some(estimates, t * n + last, n - last, 1.0), last, most, floor, top, least)
    if matches(least, repeat(0.0))[0]:
        for i in range(n):
            floor.ledger.valued[i] += estimates[t, i] > 0
    else:
        floor.ledger.valued[n] += 1
    return largest(top)


@bare_helper
def _bid_lanes(estimate: Any, i: int, most: Floats, floor: Floor, top: Any, least: Any) -> tuple[Any, Any]:
    """Set the bids from advertiser i on, and return the highest bids and the lowest estimates so far."""
    wanted = times(load(floor.bidders.multiplier, i), estimate)
    bid = if_less(load(most, i), wanted, load(most, i), wanted)
    store(floor.bids, i, bid)
    return if_less(top, bid, bid, top), if_less(estimate, least, estimate, least)


@bare_helper
def _add_worth(worth: Floats, winner: int, weight: float, values: Floats, t: int) -> None:
    """worth[winner] += weight * values[t]. The lanes past the row's end have 0 added."""
    n, weights = unsigned(len(worth)), repeat(weight)
    last = (n - 1) // LANES * LANES
    for i in range(0, last, LANES):
        store(worth, winner * n + i, plus(load(worth, winner * n + i), times(weights, load(values, t * n + i))))
    rest = times(weights, load_some(values, t * n + last, n - last, 0.0))
    store(worth, winner * n + last, plus(load(worth, winner * n + last), rest))


@bare_helper
def _ask_sparse(block: SparseBlock, first: int, count: int, floor: Floor, now: Moment) -> None:
    """Bring the bids on one row up to date. If the market could be dense, `on_impression` is called as if it were."""
    bidders, clock = floor.bidders, floor.agenda.clock[0]
    asking, n = anyone_has(bidders, ON_IMPRESSION), len(bidders.multiplier)
    everyone = asking and n <= MAX_DENSE_ADVERTISERS
    if everyone:
        for i in range(n):
            bidders.estimate[i] = 0.0
            tell_traffic(bidders, i, now)
    for entry in range(first, first + count):
        i = unsigned(block.advertisers[entry])
        clock.throttling |= tell_traffic(bidders, i, now)
        if asking:
            bidders.estimate[i] = block.estimates[entry]
            if not everyone:
                clock.throttling |= ask(bidders, ON_IMPRESSION, i, i + 1, now, 0.0, 0.0)
    if everyone:
        ask_all(bidders, ON_IMPRESSION, now, 1.0)
        clock.changed = True


@bare_helper
def _throttle_sparse(block: SparseBlock, first: int, count: int, floor: Floor) -> None:
    """In a market that could be dense, everyone's dice roll as if it were. In a wider one, only the bidders' do."""
    dice, everyone = floor.dice, len(floor.dice) <= MAX_DENSE_ADVERTISERS
    if not _throttling(floor.agenda, floor.bidders):
        return
    if everyone:
        for i in range(len(dice)):
            roll(dice, i)
    for k in range(count):
        i = block.advertisers[first + k]
        if floor.bidders.probability[i] < 1:
            if not everyone:
                roll(dice, i)
            floor.bids[k] *= takes_part(dice[i], floor.bidders.probability[i])


@bare_helper
def _arrive(agenda: Agenda, bidders: Bidders, time: float, impressions: int) -> Moment:
    """Whatever is due at the very time of an impression goes first."""
    if time >= agenda.clock[0].due:
        run_due(agenda, bidders, time, impressions, time)
    return moment(agenda, time, impressions)


@bare_helper
def _throttling(agenda: Agenda, bidders: Bidders) -> bool:
    clock = agenda.clock[0]
    if clock.changed:
        throttling = False
        for i in range(len(bidders.probability)):
            throttling |= bidders.probability[i] < 1
        clock.throttling, clock.changed = throttling, False
    return clock.throttling != 0


@bare_helper
def _rank(bids: Floats, count: int, top: float, rules: Rules, impression: int, t: int, sales: Sales) -> None:
    """Enter the places and sizes of the highest bids, from `top` down, in row t of `sales`."""
    for rank in range(rules.depth):
        sales.bidder[t, rank], sales.bid[t, rank], sales.price[t, rank] = NOBODY, top, UNSOLD
        if top > 0 and rank < len(rules.positions):
            counter = impression * _RANKS + rank
            if rank + 1 == rules.depth:
                # As it is unused, the next bid is not even looked for.
                sales.bidder[t, rank] = find_bidder(bids, count, top, rules.key, counter)[0]
                break
            place, following = find_bidder(bids, count, top, rules.key, counter)
            if following == top:
                bids[place] = 0.0
            sales.bidder[t, rank], top = place, following


@bare_helper
def _sell(
    floor: Floor, sales: Sales, t: int, slot: int, winner: int, offer: tuple[float, float, float, float], now: Moment
) -> None:
    """`offer` is the true value to the winner, its estimate of that, the logged outcomes, and the reserve."""
    rules, weight = floor.rules, floor.rules.positions[slot]
    value, estimate, outcomes = weight * offer[0], weight * offer[1], weight * offer[2]
    price = 0.0
    for rank in range(slot, rules.depth):
        price += rules.payments[slot, rank] * max(sales.bid[t, rank], offer[3])
    if rules.outcome_key != NOT_DRAWN:
        outcomes = 1.0 * (random_bits(rules.outcome_key, now.impressions * _ADVERTISERS + winner) < value * 2.0**32)
    sales.price[t, slot], sales.value[t, slot], sales.outcomes[t, slot] = price, value, outcomes
    book = charge(floor.ledger, winner, price, now.time, floor.bidders.multiplier[winner])
    book.value, book.estimated, book.outcomes = book.value + value, book.estimated + estimate, book.outcomes + outcomes
    win = Win(winner, floor.agenda.clock[0].period, price, estimate, outcomes, book.spend)
    report(floor.agenda, floor.bidders, win, now)
