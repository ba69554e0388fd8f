"""Find the offers in a sold block that are cheap enough to enter some advertiser's best bundle.

In these kernels `columns` has the advertiser of each entry of a sparse block, and is None for a dense one. `slots` is
None if the auction has one slot of weight 1. Numba compiles each case separately. Indices are unsigned where that saves
a hot loop the check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel
from simulator.engine.clearing import UNSOLD
from simulator.engine.operations import prefetch, trailing_zeros
from simulator.observers.regret.pools import LOST, UPGRADE, WON_AT_BID, WON_AT_PRICE, Pools, add_to_cache, append_offer

# This factor moves the lowest bit of each of a word's eight bytes into its top byte.
_PACK = np.uint64(0x0102040810204080)
Index = int | np.uint64


class SoldBlock(NamedTuple):
    """A dense or sparse block, in which impression t has the entries `values[starts[t]:starts[t + 1]]`.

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
    """For each advertiser: the `span` that it is in, that span's `threshold`, and the value that it has `won`.

    The rest lists all spans in order of time. Span `spans[k]` belongs to advertiser `owners[k]` and starts at hour
    `hours[k]`. The first `started[0]` of them have started.
    """

    span: Ints
    threshold: Floats
    won: Floats
    hours: Floats
    spans: Ints
    owners: Ints
    started: Ints


class ScanBuffer(NamedTuple):
    """Scratch space for one scan. `flags` marks the entries that may be offers, `words` views the same bytes eight at a
    time, and `candidates` lists the marked places. `offer_count[0]` counts the offers of all scans so far."""

    flags: Flags
    words: Ints
    candidates: Ints
    offer_count: Ints

    @classmethod
    def of(cls, entries: int) -> "ScanBuffer":
        words = np.zeros(entries // 8 + 16, np.uint64)
        return cls(words.view(bool), words, np.empty(entries, np.uint32), np.zeros(1, np.int64))


class Slots(NamedTuple):
    """The auction's `positions` and `payments`, and scratch space for the `weight` and `cost` of `_upgrade_steps`."""

    positions: Floats
    payments: Floats
    weight: Floats
    cost: Floats


@bare_kernel
def gather(
    block: SoldBlock,
    columns: Ints | None,
    slots: Slots | None,
    first: int,
    buyers: Buyers,
    scan: ScanBuffer,
    pools: Pools,
    merge_at: int,
) -> int:
    """Add to the pools the offers of the impressions from `first` on, and return the first impression not done.

    It stops early for a merge: once there have been `merge_at` offers in all, or if the pools might run out of rows.
    """
    most = 2 * len(scan.candidates) * _slot_count(slots) + len(pools.cache)
    while first < len(block.times) and scan.offer_count[0] < merge_at and pools.size[0] + most <= len(pools.rows):
        _start_spans(block.times[first], buyers, pools)
        end, limit, next_start = first + 1, block.starts[first] + len(scan.candidates), buyers.hours[buyers.started[0]]
        while end < len(block.times) and block.starts[end + 1] <= limit and block.times[end] < next_start:
            end += 1
        _flag_candidates(block, columns, slots, first, end, buyers.threshold, scan.flags)
        count = _list_flags(scan, block.starts[end] - block.starts[first], block.values[block.starts[end] :])
        before = pools.size[0]
        _add_lost(block, columns, slots, first, scan.candidates[:count], buyers, pools)
        _add_won(block, columns, slots, first, end, buyers, pools)
        scan.offer_count[0] += pools.size[0] - before
        pools.size[0] = add_to_cache(pools.rows, before, pools.size[0], pools.cache)
        first = end
    return first


@bare_helper
def _start_spans(time: float, buyers: Buyers, pools: Pools) -> None:
    while buyers.hours[buyers.started[0]] <= time:
        i, span = buyers.owners[buyers.started[0]], buyers.spans[buyers.started[0]]
        buyers.span[i], buyers.threshold[i] = span, pools.threshold[span]
        buyers.started[0] += 1


@bare_helper
def _flag_candidates(
    block: SoldBlock, columns: Ints | None, slots: Slots | None, first: int, end: int, threshold: Floats, flags: Flags
) -> None:
    """Flag the losers' entries for which the last slot's price per value is under their threshold.

    This is the only loop over all bids, so it is written to be vectorised.
    """
    count, base = _slot_count(slots), np.uint64(block.starts[first])
    for t in range(np.uint64(first), np.uint64(end)):
        cheapest, start = max(block.bid[t, count - 1], block.reserves[t]), np.uint64(block.starts[t])
        for k in range(np.uint64(block.starts[t + np.uint64(1)]) - start):
            i = np.uint64(k if columns is None else columns[start + k])
            flags[start - base + k] = cheapest < threshold[i] * block.values[start + k]
        for rank in range(count):
            if block.price[t, rank] != UNSOLD:
                flags[_entry_of(block, columns, t, block.bidder[t, rank]) - base] = False


@bare_helper
def _list_flags(scan: ScanBuffer, entries: int, coming: Floats) -> int:
    """List the places of the flags that are set, testing 64 at once, and return how many there are.

    This reads little memory, so it also prefetches the `coming` values for the next scan.
    """
    count = 0
    scan.flags[entries : entries + 64] = False
    for group in range((entries + 63) // 64):
        packed = np.uint64(0)
        for k in range(8):
            prefetch(coming, 64 * group + 8 * k)
            packed |= scan.words[8 * group + k] * _PACK >> np.uint64(56) << np.uint64(8 * k)
        bits = int(np.int64(packed))
        while bits:
            scan.candidates[np.uint64(count)] = 64 * group + trailing_zeros(bits)
            count, bits = count + 1, bits & bits - 1
    return count


@bare_helper
def _add_lost(
    block: SoldBlock, columns: Ints | None, slots: Slots | None, first: int, flagged: Ints, buyers: Buyers, pools: Pools
) -> None:
    """Add the losers' offers. `flagged` are entries, counted from the first one of impression `first`."""
    size, t, last, steps = pools.size[0], np.uint64(first), np.uint64(len(block.times)), 0
    base, width = np.uint64(block.starts[first]), np.uint64(len(buyers.span))
    # Multiplying by this and shifting divides by the width. It is exact within one scan, and several times as fast.
    reciprocal = np.uint64(2**32 // len(buyers.span) + 1)
    for number in range(len(flagged)):
        entry = base + np.uint64(flagged[number])
        if columns is None:
            later = np.uint64(flagged[number]) * reciprocal >> np.uint64(32)
            t, i = np.uint64(first) + later, np.uint64(flagged[number]) - later * width
        else:
            i = np.uint64(columns[entry])
            while np.uint64(block.starts[t + np.uint64(1)]) <= entry:
                t += np.uint64(1)
        if slots is None:
            to_beat = max(block.bid[t, 0], block.reserves[t])
            size = append_offer(pools.rows, size, buyers.span[i], LOST, to_beat, block.values[entry])
        else:
            if t != last:
                last, steps = t, _upgrade_steps(block, t, _slot_count(slots), _slot_count(slots), slots)
            size = _add_steps(slots, steps, i, block.values[entry], LOST, buyers, pools, size)
    pools.size[0] = size


@bare_helper
def _add_won(
    block: SoldBlock, columns: Ints | None, slots: Slots | None, first: int, end: int, buyers: Buyers, pools: Pools
) -> None:
    """Add the winners' offers: every slot at the bid to beat, or the slot won at its price and upgrades from it."""
    size = pools.size[0]
    for t in range(np.uint64(first), np.uint64(end)):
        for rank in range(_slot_count(slots)):
            if block.price[t, rank] == UNSOLD:
                break
            i = np.uint64(block.bidder[t, rank])
            value = block.values[_entry_of(block, columns, t, block.bidder[t, rank])]
            won = value if slots is None else slots.positions[rank] * value
            buyers.won[i] += won
            if pools.at_prices and block.price[t, rank] < buyers.threshold[i] * won:
                size = append_offer(pools.rows, size, buyers.span[i], WON_AT_PRICE, block.price[t, rank], won)
            if slots is None:
                to_beat = max(block.bid[t, 1], block.reserves[t])
                if pools.at_bids and to_beat < buyers.threshold[i] * value:
                    size = append_offer(pools.rows, size, buyers.span[i], WON_AT_BID, to_beat, value)
            else:
                no_slot = _slot_count(slots)
                for kind, wanted, held in (WON_AT_BID, pools.at_bids, no_slot), (UPGRADE, pools.at_prices, rank):
                    steps = _upgrade_steps(block, t, rank, held, slots) if wanted else 0
                    size = _add_steps(slots, steps, i, value, kind, buyers, pools, size)
    pools.size[0] = size


@bare_helper
def _add_steps(
    slots: Slots, steps: int, i: Index, value: float, kind: int, buyers: Buyers, pools: Pools, size: int
) -> int:
    """Add advertiser i's offers for those of the steps in `slots` that are under its threshold."""
    for step in range(steps):
        price, gained = slots.cost[step], slots.weight[step] * value
        if price < buyers.threshold[i] * gained:
            size = append_offer(pools.rows, size, buyers.span[i], kind, price, gained)
    return size


@bare_helper
def _upgrade_steps(block: SoldBlock, t: Index, rank: int, held: int, slots: Slots) -> int:
    """Write into `slots` the steps by which the bidder of `rank` could move up to the top slot, and count them.

    A bundle holds only one slot of an impression, which makes it a multiple-choice knapsack. As usual, the slots are
    replaced by the segments of their convex hull, each dearer per value than the last. These start from slot `held` at
    the price paid for it, or from nothing if `held` is past the last slot.
    """
    count, reached, paid = 0, 0.0, 0.0
    if held < len(slots.positions):
        reached, paid = slots.positions[held], block.price[t, held]
    for slot in range(held - 1, -1, -1):
        price = 0.0
        for setter in range(slot, len(slots.positions) + 1):
            # The bidder matches the rival in that slot, who moves down one rank, as do all below.
            rival = max(setter - 1, slot)
            price += slots.payments[slot, setter] * max(block.bid[t, rival + (rival >= rank)], block.reserves[t])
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
def _slot_count(slots: Slots | None) -> int:
    return 1 if slots is None else len(slots.positions)


@bare_helper
def _entry_of(block: SoldBlock, columns: Ints | None, t: Index, advertiser: int) -> np.uint64:
    """The index in `block.values` of an advertiser's value for impression t."""
    entry = block.starts[t]
    if columns is None:
        entry += advertiser
    else:
        while columns[entry] != advertiser:
            entry += 1
    return np.uint64(entry)
