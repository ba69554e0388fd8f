"""The compiled loops that sell impressions one after another."""

from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import NOBODY
from equilibrium.support.checks import MAX_DENSE_ADVERTISERS, Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel, unsigned
from simulator.engine.accounts import SINCE, Moment
from simulator.engine.agenda import LOST, Agenda, Report, moment, report, run_due
from simulator.engine.hooks import (
    ON_IMPRESSION,
    ON_LOSS,
    ON_TRAFFIC,
    Bidders,
    anyone_has,
    call_all,
    call_hook,
    prefetch_policy,
    tell_traffic,
)
from simulator.engine.ledger import Ledger, charge
from simulator.engine.operations import AHEAD, LANES, if_less, load, matches, plus, prefetch, repeat, store, times
from simulator.engine.ranking import (
    TopTwo,
    draw_among_equals,
    random_bits,
    reduce_lanes,
    roll,
    takes_part,
    top_two,
    with_bid,
    with_lanes,
)
from simulator.setting.impressions import Block, SparseBlock

UNSOLD = NO_BATCH_BID = -1.0
NOT_DRAWN = -1
# Ties and drawn outcomes use counter-based random numbers. Each impression has a counter for each rank, and one for
# each advertiser, so these are above the most positions and the most advertisers.
_RANKS, _ADVERTISERS = 2**7, 2**20
# In a wide market, a bidder's numbers are seldom in the cache. They are fetched this many bids ahead.
_BIDS_AHEAD = 6


class Rules(NamedTuple):
    """The auction's `payments` and `positions`. `key` seeds ties, and `outcome_key` any drawn outcomes.

    A single position is in a tuple, whose length is compiled in, so that the loops over slots vanish.
    """

    payments: Floats
    positions: Floats | tuple[float, ...]
    key: int
    outcome_key: int


class Sales(NamedTuple):
    """For each impression of a block, by slot (m x slots): who bid, how much, and the price paid or UNSOLD.

    `bid` has one more column, for the highest bid below the last slot.
    Where there was a sale, `value` is its true value to the winner, and `outcomes` what it brought.
    """

    bidder: Ints
    bid: Floats
    price: Floats
    value: Floats
    outcomes: Floats

    @classmethod
    def empty(cls, impressions: int, slots: int) -> "Sales":
        shape = impressions, slots
        return cls(np.empty(shape, np.int64), np.empty((impressions, slots + 1)), *np.empty((3, *shape)))


class ExchangeState(NamedTuple):
    """All that an auction reads and changes. `bids` is scratch space, and `dice` are random states for throttling."""

    rules: Rules
    ledger: Ledger
    bidders: Bidders
    agenda: Agenda
    bids: Floats
    dice: Ints


@bare_kernel
def clear(block: Block, start: int, end: int, state: ExchangeState, sales: Sales) -> None:
    """Sell impressions start:end of a dense block."""
    rules, ledger, bidders, agenda, bids, dice = state
    n, clock, losses = len(bids), agenda.clock[0], anyone_has(bidders, ON_LOSS)
    for step in range(start, end):
        t = unsigned(step)
        now = _arrive(agenda, bidders, block.times[t], block.first + t)
        if anyone_has(bidders, ON_IMPRESSION):
            for i in range(n):
                bidders.estimate[i] = block.estimates[t, i]
            call_all(bidders, ON_IMPRESSION, now, 1.0)
            clock.changed = True
        most = ledger.left
        if _throttling(agenda, bidders):
            most = bids
            for i in range(n):
                roll(dice, i)
                most[i] = ledger.left[i] if takes_part(dice[i], bidders.probability[i]) else 0.0
        leaders = _bid(block.estimates, t, most, state)
        if len(block.bids):
            _enter_batch_bids(block.bids[t * n : t * n + n], None, ledger.left, bids)
            leaders = top_two(bids, n)
        _rank(bids, n, leaders, rules, now.impressions, t, sales)
        now = Moment(now.time, now.share, now.impressions + 1)
        for slot in range(len(rules.positions)):
            if sales.bidder[t, slot] == NOBODY or sales.bid[t, slot] < block.reserves[t]:
                break
            winner = unsigned(sales.bidder[t, slot])
            logged = block.outcomes[t, winner] if len(block.outcomes) else 0.0
            offer = block.values[t, winner], block.estimates[t, winner], logged, block.reserves[t]
            _sell(state, sales, t, slot, winner, offer, now)
        if losses:
            _tell_losers(agenda, bidders, sales, t, block.estimates[t], None, block.reserves[t], now)
        clock.throttling |= call_all(bidders, ON_TRAFFIC, now, 1.0 * (clock.throttling | clock.changed))
        # The next auction does not depend on these sums for envy, so the processor can overlap the two.
        for slot in range(len(rules.positions)):
            if sales.price[t, slot] != UNSOLD:
                _add_worth(ledger.worth, unsigned(sales.bidder[t, slot]), rules.positions[slot], block.values, t)


@bare_kernel
def clear_sparse(block: SparseBlock, start: int, end: int, state: ExchangeState, sales: Sales) -> None:
    """Sell impressions start:end of a sparse block, just as `clear` would, but at a cost that follows its entries."""
    rules, ledger, bidders, agenda, bids, _ = state
    clock = agenda.clock[0]
    for step in range(start, end):
        t = unsigned(step)
        now = _arrive(agenda, bidders, block.times[t], block.first + t)
        first, count = unsigned(block.starts[t]), block.starts[t + 1] - block.starts[t]
        _update_sparse_bids(block, first, count, state, now)
        for k in range(count):
            i, estimate = unsigned(block.advertisers[first + k]), block.estimates[first + k]
            bids[k] = min(bidders.multiplier[i] * estimate, ledger.left[i])
            ledger.valued[i] += estimate > 0
        _throttle_sparse(block, first, count, state)
        columns = block.advertisers[first : first + count]
        if len(block.bids):
            _enter_batch_bids(block.bids[first : first + count], columns, ledger.left, bids)
        _rank(bids, count, top_two(bids, count), rules, now.impressions, t, sales)
        now = Moment(now.time, now.share, now.impressions + 1)
        for rank in range(len(rules.positions)):
            if sales.bidder[t, rank] == NOBODY:
                break
            entry = first + sales.bidder[t, rank]
            sales.bidder[t, rank] = block.advertisers[entry]
            if sales.bid[t, rank] >= block.reserves[t]:
                logged = block.outcomes[entry] if len(block.outcomes) else 0.0
                offer = block.values[entry], block.estimates[entry], logged, block.reserves[t]
                _sell(state, sales, t, rank, unsigned(block.advertisers[entry]), offer, now)
        if anyone_has(bidders, ON_LOSS):
            estimates = block.estimates[first : first + count]
            _tell_losers(agenda, bidders, sales, t, estimates, columns, block.reserves[t], now)
        if not len(bidders.told):
            clock.throttling |= call_all(bidders, ON_TRAFFIC, now, 1.0 * (clock.throttling | clock.changed))


@bare_helper
def _bid(estimates: Floats, t: int, most: Floats, state: ExchangeState) -> TopTwo:
    """Set everyone's bid on impression t, up to its entry of `most`, and return the top two. Count who values it."""
    n, bids, multiplier, valued = unsigned(len(state.bids)), state.bids, state.bidders.multiplier, state.ledger.valued
    lanes, least, whole = TopTwo(repeat(0.0), repeat(0.0), repeat(0.0)), repeat(1.0), n & -LANES
    for i in range(0, whole, LANES):
        prefetch(estimates, t * n + i + AHEAD)
        some = load(estimates, t * n + i)
        wanted = times(load(multiplier, i), some)
        offered = if_less(load(most, i), wanted, load(most, i), wanted)
        store(bids, i, offered)
        lanes, least = with_lanes(lanes, offered, i), if_less(some, least, some, least)
    leaders, zeros = reduce_lanes(lanes), matches(least, repeat(0.0))[0]
    for k in range(n % LANES):
        i = whole + k
        bids[i] = bid = min(multiplier[i] * estimates[t, i], most[i])
        leaders, zeros = with_bid(leaders, bid, i), zeros + (estimates[t, i] == 0)
    if zeros:
        for i in range(n):
            valued[i] += estimates[t, i] > 0
    else:
        valued[n] += 1
    return leaders


@bare_helper
def _enter_batch_bids(given: Floats, columns: Ints | None, left: Floats, bids: Floats) -> None:
    """Replace bids by those from `on_batch`. `columns` has the advertisers of a sparse row, or is None."""
    for k in range(len(given)):
        if given[k] != NO_BATCH_BID:
            bids[k] = min(given[k], left[k if columns is None else columns[k]])


@bare_kernel
def _tell_losers(
    agenda: Agenda,
    bidders: Bidders,
    sales: Sales,
    t: int,
    estimates: Floats,
    columns: Ints | None,
    reserve: float,
    now: Moment,
) -> None:
    slots = sales.price.shape[1]
    price = max(sales.bid[t, slots - 1], reserve)
    for k in range(len(estimates)):
        i = k if columns is None else columns[k]
        lost = estimates[k] > 0 and bidders.hooks[ON_LOSS, i].loop != 0 and bidders.accounts[SINCE, i] <= now.time
        for slot in range(slots):
            lost &= sales.bidder[t, slot] != i or sales.price[t, slot] == UNSOLD
        if lost:
            report(agenda, bidders, Report(i, 0, price, estimates[k], LOST, 0.0), now)


@bare_helper
def _add_worth(worth: Floats, winner: int, weight: float, values: Floats, t: int) -> None:
    """worth[winner] += weight * values[t]"""
    n, row, weights = unsigned(len(worth)), winner * worth.shape[1], repeat(weight)
    for i in range(0, n & -LANES, LANES):
        prefetch(worth, row + i + AHEAD // 4)
        store(worth, row + i, plus(load(worth, row + i), times(weights, load(values, t * n + i))))
    for k in range(n % LANES):
        worth[winner, (n & -LANES) + k] += weight * values[t, (n & -LANES) + k]


@bare_helper
def _update_sparse_bids(block: SparseBlock, first: int, count: int, state: ExchangeState, now: Moment) -> None:
    """Call the hooks that set the bids on one row. In a market that could be dense, all hear of the impression."""
    bidders, clock = state.bidders, state.agenda.clock[0]
    asking, n = anyone_has(bidders, ON_IMPRESSION), len(bidders.multiplier)
    everyone = asking and n <= MAX_DENSE_ADVERTISERS
    if everyone:
        for i in range(n):
            bidders.estimate[i] = 0.0
            tell_traffic(bidders, i, now)
    for entry in range(first, first + count):
        i = unsigned(block.advertisers[entry])
        if len(bidders.told) and entry + _BIDS_AHEAD < len(block.advertisers):
            soon = unsigned(block.advertisers[entry + _BIDS_AHEAD])
            prefetch_policy(bidders, soon), prefetch(state.ledger.left, soon), prefetch(state.ledger.valued, soon)
        clock.throttling |= tell_traffic(bidders, i, now)
        if asking:
            bidders.estimate[i] = block.estimates[entry]
            if not everyone:
                clock.throttling |= call_hook(bidders, ON_IMPRESSION, i, i + 1, now, 0.0, 0.0)
    if everyone:
        call_all(bidders, ON_IMPRESSION, now, 1.0)
        clock.changed = True


@bare_helper
def _throttle_sparse(block: SparseBlock, first: int, count: int, state: ExchangeState) -> None:
    """Zero the bids of those who sit out. A market that could be dense draws the same random numbers as if it were."""
    dice, everyone = state.dice, len(state.dice) <= MAX_DENSE_ADVERTISERS
    if not _throttling(state.agenda, state.bidders):
        return
    if everyone:
        for i in range(len(dice)):
            roll(dice, i)
    for k in range(count):
        i = block.advertisers[first + k]
        if state.bidders.probability[i] < 1:
            if not everyone:
                roll(dice, i)
            state.bids[k] *= takes_part(dice[i], state.bidders.probability[i])


@bare_helper
def _arrive(agenda: Agenda, bidders: Bidders, time: float, impressions: int) -> Moment:
    """Deliver the reports and run the ticks that are due before an impression, or at its very time."""
    if time >= agenda.clock[0].due:
        run_due(agenda, bidders, time, impressions, time)
    return moment(agenda, time, impressions)


@bare_helper
def _throttling(agenda: Agenda, bidders: Bidders) -> bool:
    """Whether any bid in force has a probability below 1."""
    clock = agenda.clock[0]
    if clock.changed:
        throttling = False
        for i in range(len(bidders.probability)):
            throttling |= bidders.probability[i] < 1
        clock.throttling, clock.changed = throttling, False
    return clock.throttling != 0


@bare_helper
def _rank(bids: Floats, count: int, leaders: TopTwo, rules: Rules, impression: int, t: int, sales: Sales) -> None:
    """Write the highest bids, and their indices in `bids`, into row t of `sales`. Ties are broken at random."""
    for rank in range(len(rules.positions)):
        top, second, place = leaders
        if second == top > 0:
            place = draw_among_equals(bids, count, top, rules.key, impression * _RANKS + rank)
        sales.bid[t, rank], sales.bid[t, rank + 1], sales.price[t, rank] = top, second, UNSOLD
        sales.bidder[t, rank] = place if top > 0 else NOBODY
        if rank + 1 < len(rules.positions) and top > 0:
            bids[place] = 0.0
            leaders = top_two(bids, count)


@bare_helper
def _sell(
    state: ExchangeState, sales: Sales, t: int, slot: int, winner: int, offer: tuple[float, ...], now: Moment
) -> None:
    """Charge and tell a slot's winner. `offer` has its true value, its estimate, logged outcomes and the reserve."""
    rules, weight = state.rules, state.rules.positions[slot]
    value, estimate, outcomes = weight * offer[0], weight * offer[1], weight * offer[2]
    price = 0.0
    for rank in range(unsigned(slot), len(rules.positions) + 1):
        if rules.payments[slot, rank]:
            price += rules.payments[slot, rank] * max(sales.bid[t, rank], offer[3])
    if rules.outcome_key != NOT_DRAWN:
        outcomes = 1.0 * (random_bits(rules.outcome_key, now.impressions * _ADVERTISERS + winner) < value * 2.0**32)
    sales.price[t, slot], sales.value[t, slot], sales.outcomes[t, slot] = price, value, outcomes
    book = charge(state.ledger, winner, price, now.time, state.bidders.multiplier[winner])
    book.value, book.estimated, book.outcomes = book.value + value, book.estimated + estimate, book.outcomes + outcomes
    win = Report(winner, state.agenda.clock[0].period, price, estimate, outcomes, book.spend)
    report(state.agenda, state.bidders, win, now)
