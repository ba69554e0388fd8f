"""Gather what each advertiser could have bought: the offers that are cheap enough to enter its best bundle.

In the kernels, `listed` is a sparse block's advertisers or None, and `slots` is None if there is one whole slot. Numba
compiles each case apart. Indices are unsigned where that spares a hot loop the test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel
from simulator.engine.clearing import UNSOLD
from simulator.engine.operations import prefetch, trailing_zeros
from simulator.observers.regret.pools import BEATEN, HIGHER, LOST, PAID, Pools, absorb, add

# This factor moves the lowest bit of each of a word's eight bytes into its top byte.
_PACK = np.uint64(0x0102040810204080)
Index = int | np.uint64


class Rows(NamedTuple):
    """A block of either kind, in which impression t has the entries `values[starts[t]:starts[t + 1]]`.

    `bidder`, `bid` and `price` are those of its `Sales`.
    """

    times: Floats
    reserves: Floats
    starts: Ints
    values: Floats
    bidder: Ints
    bid: Floats
    price: Floats


class Buyers(NamedTuple):
    """Each advertiser's `span` in force, that span's `threshold`, and the value that it has `won`.

    Span `opening[k]` is advertiser `opener[k]`'s, and opens at `hours[k]`. These rise, and `opened[0]` have passed.
    """

    span: Ints
    threshold: Floats
    won: Floats
    hours: Floats
    opening: Ints
    opener: Ints
    opened: Ints


class Batch(NamedTuple):
    """Room for a batch of entries: a flag for each that is `tempting`, the same bytes as `words`, and a list of those
    `found` to be so. `offered[0]` counts all batches' offers."""

    tempting: Flags
    words: Ints
    found: Ints
    offered: Ints

    @classmethod
    def of(cls, entries: int) -> "Batch":
        words = np.zeros(entries // 8 + 16, np.uint64)
        return cls(words.view(bool), words, np.empty(entries, np.uint32), np.zeros(1, np.int64))


class Slots(NamedTuple):
    """The auction's `positions` and `payments`, and room for the steps from one slot to a higher: the `weight` and
    `cost` that they add."""

    positions: Floats
    payments: Floats
    weight: Floats
    cost: Floats


@bare_kernel
def gather(
    rows: Rows,
    listed: Ints | None,
    slots: Slots | None,
    first: int,
    buyers: Buyers,
    batch: Batch,
    pools: Pools,
    due: int,
) -> int:
    """Add the offers of the impressions from `first`, until `due` have been offered or the pools' rows may run out.
    Return the impression reached."""
    most = 2 * len(batch.found) * _count(slots) + len(pools.cache)
    while first < len(rows.times) and batch.offered[0] < due and pools.size[0] + most <= len(pools.rows):
        _open_spans(rows.times[first], buyers, pools)
        end, limit, next_opening = first + 1, rows.starts[first] + len(batch.found), buyers.hours[buyers.opened[0]]
        while end < len(rows.times) and rows.starts[end + 1] <= limit and rows.times[end] < next_opening:
            end += 1
        _flag_tempting(rows, listed, slots, first, end, buyers.threshold, batch.tempting)
        found = _list_flags(batch, rows.starts[end] - rows.starts[first], rows.values[rows.starts[end] :])
        before = pools.size[0]
        _add_lost(rows, listed, slots, first, batch.found[:found], buyers, pools)
        _add_won(rows, listed, slots, first, end, buyers, pools)
        batch.offered[0] += pools.size[0] - before
        pools.size[0] = absorb(pools.rows, before, pools.size[0], pools.cache)
        first = end
    return first


@bare_helper
def _open_spans(time: float, buyers: Buyers, pools: Pools) -> None:
    while buyers.hours[buyers.opened[0]] <= time:
        i, span = buyers.opener[buyers.opened[0]], buyers.opening[buyers.opened[0]]
        buyers.span[i], buyers.threshold[i] = span, pools.threshold[span]
        buyers.opened[0] += 1


@bare_helper
def _flag_tempting(
    rows: Rows, listed: Ints | None, slots: Slots | None, first: int, end: int, threshold: Floats, flags: Flags
) -> None:
    """Flag the entries of those who won nothing, but find the last slot under their threshold. This is the only loop
    over all bids, and it runs on vector instructions."""
    count, base = _count(slots), np.uint64(rows.starts[first])
    for t in range(np.uint64(first), np.uint64(end)):
        cheapest, start = max(rows.bid[t, count - 1], rows.reserves[t]), np.uint64(rows.starts[t])
        for k in range(np.uint64(rows.starts[t + np.uint64(1)]) - start):
            i = np.uint64(k if listed is None else listed[start + k])
            flags[start - base + k] = cheapest < threshold[i] * rows.values[start + k]
        for rank in range(count):
            if rows.price[t, rank] != UNSOLD:
                flags[_entry(rows, listed, t, rows.bidder[t, rank]) - base] = False


@bare_helper
def _list_flags(batch: Batch, entries: int, coming: Floats) -> int:
    """List the places of the flags that are set, looking at 64 at once, and return how many there are.

    Memory is idle meanwhile, so the `coming` values are fetched for the next batch.
    """
    found = 0
    batch.tempting[entries : entries + 64] = False
    for group in range((entries + 63) // 64):
        packed = np.uint64(0)
        for k in range(8):
            prefetch(coming, 64 * group + 8 * k)
            packed |= batch.words[8 * group + k] * _PACK >> np.uint64(56) << np.uint64(8 * k)
        bits = int(np.int64(packed))
        while bits:
            batch.found[np.uint64(found)], found, bits = 64 * group + trailing_zeros(bits), found + 1, bits & bits - 1
    return found


@bare_helper
def _add_lost(
    rows: Rows, listed: Ints | None, slots: Slots | None, first: int, found: Ints, buyers: Buyers, pools: Pools
) -> None:
    """The offers at the entries `found`, which count from impression `first`."""
    size, t, last, steps = pools.size[0], np.uint64(first), np.uint64(len(rows.times)), 0
    base, width = np.uint64(rows.starts[first]), np.uint64(len(buyers.span))
    # Multiplying by this divides by the width, exactly for the entries of a dense batch, and several times as fast.
    reciprocal = np.uint64(2**32 // len(buyers.span) + 1)
    for number in range(len(found)):
        entry = base + np.uint64(found[number])
        if listed is None:
            later = np.uint64(found[number]) * reciprocal >> np.uint64(32)
            t, i = np.uint64(first) + later, np.uint64(found[number]) - later * width
        else:
            i = np.uint64(listed[entry])
            while np.uint64(rows.starts[t + np.uint64(1)]) <= entry:
                t += np.uint64(1)
        if slots is None:
            to_beat = max(rows.bid[t, 0], rows.reserves[t])
            size = add(pools.rows, size, buyers.span[i], LOST, to_beat, rows.values[entry])
        else:
            if t != last:
                last, steps = t, _steps(rows, t, _count(slots), _count(slots), slots)
            size = _add_steps(slots, steps, i, rows.values[entry], LOST, buyers, pools, size)
    pools.size[0] = size


@bare_helper
def _add_won(
    rows: Rows, listed: Ints | None, slots: Slots | None, first: int, end: int, buyers: Buyers, pools: Pools
) -> None:
    """A winner's offers: any slot at the bid to beat; or its own at the price paid, and those above."""
    size = pools.size[0]
    for t in range(np.uint64(first), np.uint64(end)):
        for rank in range(_count(slots)):
            if rows.price[t, rank] == UNSOLD:
                break
            i, reserve = np.uint64(rows.bidder[t, rank]), rows.reserves[t]
            value = rows.values[_entry(rows, listed, t, rows.bidder[t, rank])]
            won = value if slots is None else slots.positions[rank] * value
            buyers.won[i] += won
            if pools.at_prices and rows.price[t, rank] < buyers.threshold[i] * won:
                size = add(pools.rows, size, buyers.span[i], PAID, rows.price[t, rank], won)
            if slots is None:
                if pools.at_bids and max(rows.bid[t, 1], reserve) < buyers.threshold[i] * value:
                    size = add(pools.rows, size, buyers.span[i], BEATEN, max(rows.bid[t, 1], reserve), value)
            else:
                for kind, wanted, held in (BEATEN, pools.at_bids, _count(slots)), (HIGHER, pools.at_prices, rank):
                    steps = _steps(rows, t, rank, held, slots) if wanted else 0
                    size = _add_steps(slots, steps, i, value, kind, buyers, pools, size)
    pools.size[0] = size


@bare_helper
def _add_steps(
    slots: Slots, steps: int, i: Index, value: float, kind: int, buyers: Buyers, pools: Pools, size: int
) -> int:
    for step in range(steps):
        price, gained = slots.cost[step], slots.weight[step] * value
        if price < buyers.threshold[i] * gained:
            size = add(pools.rows, size, buyers.span[i], kind, price, gained)
    return size


@bare_helper
def _steps(rows: Rows, t: Index, rank: int, held: int, slots: Slots) -> int:
    """Count the steps up to the top slot for the bidder of `rank`, merged until each is dearer than the last.

    They start from slot `held` at the price paid for it, or from nothing if that is past the last slot.
    """
    count, reached, paid = 0, 0.0, 0.0
    if held < len(slots.positions):
        reached, paid = slots.positions[held], rows.price[t, held]
    for slot in range(held - 1, -1, -1):
        price = 0.0
        for setter in range(slot, len(slots.positions) + 1):
            # It bids just what the rival in that slot does, who moves down a rank with all those below.
            rival = max(setter - 1, slot)
            price += slots.payments[slot, setter] * max(rows.bid[t, rival + (rival >= rank)], rows.reserves[t])
        more, extra = slots.positions[slot] - reached, price - paid
        if more > 0:
            reached, paid = slots.positions[slot], price
            while count and extra * slots.weight[count - 1] <= slots.cost[count - 1] * more:
                count -= 1
                more, extra = more + slots.weight[count], extra + slots.cost[count]
            slots.weight[count], slots.cost[count] = more, extra
            count += 1
    return count


@bare_helper
def _count(slots: Slots | None) -> int:
    return 1 if slots is None else len(slots.positions)


@bare_helper
def _entry(rows: Rows, listed: Ints | None, t: Index, advertiser: int) -> np.uint64:
    """Where a bidder's value for impression t stands."""
    entry = rows.starts[t]
    if listed is None:
        entry += advertiser
    else:
        while listed[entry] != advertiser:
            entry += 1
    return np.uint64(entry)
