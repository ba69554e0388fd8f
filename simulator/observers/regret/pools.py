"""Store offers in memory that does not grow with the length of the run.

Offers of the same span, kind and bin of price per value are added up into one *pool*. Once the cheaper pools of a span
would use up all that can be spent in it, dearer ones can never enter a best bundle. They are dropped, and the span's
threshold on price per value is lowered so that no more of them are collected.
"""

from typing import Any, NamedTuple

import numpy as np

from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel
from simulator.engine.operations import trailing_zeros

OFFER = np.dtype([("key", np.int64), ("price", float), ("value", float)])
# The kinds of offer: an impression that the advertiser lost, at the bid to beat; one that it won, at the bid to beat;
# the same at the price that it paid; and a move from the slot that it won to a higher one.
LOST, WON_AT_BID, WON_AT_PRICE, UPGRADE = range(4)
# The leading bits of a positive float rise with it, so they serve as a logarithmic bin. There are 64 bins to each
# doubling, for 32 doublings. Price regret must tell good policies apart, so a bin has four sub-bins of about 0.3%.
_DROPPED_BITS, _SUB_BINS, _BINS = 44, 4, 32 * 64
# A key holds, from its high bits down: the span, the kind, and the leading bits of price per value.
KIND_SHIFT, SPAN_SHIFT, _RATIO_MASK = 19, 21, 2**19 - 1
# A threshold lies this far above its bin's edge, so that rounding keeps out no offer of that bin.
_MARGIN = 1 + 1e-12
# The cache has about as many lines as a span has pools in use, but no more than the processor's own cache holds.
_LINES_PER_SPAN, _MOST_LINES = 2**13, 2**16
# Fibonacci hashing: this is 2¹⁶ over the golden ratio, so different spans and kinds seldom share lines of the cache.
_HASH_STRIDE = 40_503


class Pools(NamedTuple):
    """The pools are `OFFER` records, in the first `size[0]` of `rows` and in `cache`, a direct-mapped hash table that
    adds up the offers of one pool as they come. A pool may be split over several records until the next `merge`.

    For each span, `capacity` is the most that can be spent in it, `first_bin` is the lowest sub-bin that it tells
    apart, and offers are useless from the price per value `threshold` up. `at_bids` is set if the pools serve regret,
    and `at_prices` if they serve price regret.
    """

    rows: Any
    size: Ints
    cache: Any
    capacity: Floats
    first_bin: Ints
    threshold: Floats
    at_bids: bool
    at_prices: bool

    @classmethod
    def open(cls, capacity: Floats, least_ratio: Floats, threshold: Floats, at_bids: bool, at_prices: bool) -> "Pools":
        """Pools with no rows yet. Each span's first bin takes every price per value up to `least_ratio`."""
        lines = min(_LINES_PER_SPAN << len(capacity).bit_length() - 1, _MOST_LINES)
        # With only a few lines for each span, offers would seldom find their pool there, and a single line is fastest.
        cache = np.zeros(lines if lines > 8 * len(capacity) else 1, OFFER)
        first_bin = (least_ratio.view(np.int64) >> _DROPPED_BITS) // _SUB_BINS * _SUB_BINS
        return cls(np.empty(0, OFFER), np.zeros(1, np.int64), cache, capacity, first_bin, threshold, at_bids, at_prices)


class MergeBuffers(NamedTuple):
    """Scratch space for `merge`. `rows` are sorted by span, and `ends` says where each span's rows end. For the span in
    hand, `sums` has the price and value in each bucket (a sub-bin and a kind), and `used` has a bit for each."""

    rows: Any
    ends: Ints
    sums: Floats
    used: Ints

    @classmethod
    def of(cls, pools: Pools) -> "MergeBuffers":
        buckets = _BINS * _SUB_BINS * 4
        ends = np.empty(len(pools.capacity), np.int64)
        return cls(np.empty_like(pools.rows), ends, np.zeros((buckets, 2)), np.zeros(buckets // 64, np.int64))


def is_paid(rows: Any) -> Flags:
    """Which rows are wins at the price that was paid for them."""
    return rows["key"] >> KIND_SHIFT & 3 == WON_AT_PRICE


def pools_for(measure: str, rows: Any) -> Any:
    """The merged rows that count for "regret", "optimum" or "price_regret". Regret's are added up to whole bins."""
    kinds = rows["key"] >> KIND_SHIFT & 3
    rows = rows.compress(kinds != WON_AT_BID if measure == "price_regret" else kinds <= WON_AT_BID)
    if measure != "regret":
        return rows
    first = np.flatnonzero(np.diff((rows["key"] & ~(3 << KIND_SHIFT)) // _SUB_BINS, prepend=-1))
    whole = rows.take(first)
    whole["price"], whole["value"] = np.add.reduceat(rows["price"], first), np.add.reduceat(rows["value"], first)
    return whole


@bare_helper
def append_offer(rows: Any, size: int, span: int, kind: int, price: float, value: float) -> int:
    """Write an offer in row `size`, and return the new size."""
    row, ratio = rows[np.uint64(size)], np.float64(price / value).view(np.int64) >> _DROPPED_BITS & _RATIO_MASK
    row.key, row.price, row.value = np.int64(span) << SPAN_SHIFT | kind << KIND_SHIFT | ratio, price, value
    return size + 1


@bare_helper
def add_to_cache(rows: Any, first: int, end: int, cache: Any) -> int:
    """Move rows first:end into the cache. Pools that they evict are written in their place; return the new end."""
    for k in range(np.uint64(first), np.uint64(end)):
        key, price, value = rows[k].key, rows[k].price, rows[k].value
        line = cache[np.uint64(key + (key >> KIND_SHIFT) * _HASH_STRIDE & len(cache) - 1)]
        if line.key != key:
            first = _evict(line, rows, first)
            line.key = key
        line.price += price
        line.value += value
    return first


@bare_helper
def _evict(line: Any, rows: Any, size: int) -> int:
    rows[np.uint64(size)] = line
    size += line.value > 0
    line.price = line.value = 0.0
    return size


@bare_kernel
def merge(pools: Pools, buffers: MergeBuffers) -> None:
    """Leave one row for each pool that may still be bought, in order of span and bin, and lower the thresholds.

    This is a bucket sort. It needs a free row for each line of the cache.
    """
    size = pools.size[0]
    for k in range(len(pools.cache)):
        if pools.cache[k].value > 0:
            size = _evict(pools.cache[k], pools.rows, size)
    _sort_by_span(pools.rows[:size], buffers)
    size, first = 0, 0
    for span in range(len(buffers.ends)):
        low, high = len(buffers.used), -1
        for k in range(first, buffers.ends[span]):
            row = buffers.rows[k]
            sub_bin = min(max((row.key & _RATIO_MASK) - pools.first_bin[span], 0), _BINS * _SUB_BINS - 1)
            bucket = 4 * sub_bin + (row.key >> KIND_SHIFT & 3)
            buffers.sums[bucket, 0] += row.price
            buffers.sums[bucket, 1] += row.value
            buffers.used[bucket >> 6] |= 1 << (bucket & 63)
            low, high = min(low, bucket >> 6), max(high, bucket >> 6)
        size, first = _keep_affordable(pools, buffers, size, span, low, high), buffers.ends[span]
    pools.size[0] = size


@bare_helper
def _sort_by_span(rows: Any, buffers: MergeBuffers) -> None:
    buffers.ends[:] = 0
    for k in range(len(rows)):
        buffers.ends[rows[k].key >> SPAN_SHIFT] += 1
    total = 0
    for span in range(len(buffers.ends)):
        buffers.ends[span], total = total, total + buffers.ends[span]
    for k in range(len(rows)):
        span = rows[k].key >> SPAN_SHIFT
        buffers.rows[buffers.ends[span]] = rows[k]
        buffers.ends[span] += 1


@bare_helper
def _keep_affordable(pools: Pools, buffers: MergeBuffers, size: int, span: int, low: int, high: int) -> int:
    """Move a span's buckets into the rows from `size` on, and return the new size. `low` to `high` are the words of
    `used` to look at. Bins past the one that uses up the span's capacity are dropped."""
    at_bids, at_prices, last_bin = 0.0 if pools.at_bids else np.inf, 0.0 if pools.at_prices else np.inf, _BINS - 1
    for word in range(low, high + 1):
        bits, buffers.used[word] = buffers.used[word], 0
        while bits:
            bucket, bits = 64 * word + trailing_zeros(bits), bits & bits - 1
            sub_bin, kind, price, value = bucket >> 2, bucket & 3, buffers.sums[bucket, 0], buffers.sums[bucket, 1]
            buffers.sums[bucket, 0] = buffers.sums[bucket, 1] = 0.0
            if sub_bin // _SUB_BINS <= last_bin:
                row, size = pools.rows[size], size + 1
                row.key = span << SPAN_SHIFT | kind << KIND_SHIFT | pools.first_bin[span] + sub_bin
                row.price, row.value = price, value
                at_bids += price * (kind <= WON_AT_BID)
                at_prices += price * (kind != WON_AT_BID)
                if min(at_bids, at_prices) >= pools.capacity[span]:
                    last_bin = sub_bin // _SUB_BINS
    if last_bin < _BINS - 1:
        edge = np.int64(pools.first_bin[span] + (last_bin + 1) * _SUB_BINS << _DROPPED_BITS).view(np.float64)
        pools.threshold[span] = min(pools.threshold[span], edge * _MARGIN)
    return size
