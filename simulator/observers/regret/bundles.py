"""Solve each advertiser's fractional knapsack: greedily where its limits are nested, or else as a linear program."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_kernel
from simulator.setting.limits import Spans

# A sort key has 20 bits for the advertiser, and this many for price per value, which keeps about ten digits.
_RATIO_BITS = 43


class Items(NamedTuple):
    """The pools as knapsack items, in order of span. `target` is the target cost of each one's advertiser."""

    span: Ints
    price: Floats
    value: Floats
    utility: Floats
    target: Floats


class Headroom(NamedTuple):
    """What the limits still allow. Span s is under the limits `limits[starts[s]:starts[s + 1]]`, of which `period[s]`
    is its period's budget. Each limit has money `left`, and a period's has `target_slack`: target × value - spend."""

    starts: Ints
    limits: Ints
    period: Ints
    left: Floats
    target_slack: Floats


def best_shares(items: Items, spans: Spans) -> Floats:
    """The share of each pool that its advertiser's best bundle holds."""
    cover = spans.covering.indptr.astype(np.int64), spans.covering.indices.astype(np.int64)
    owner, bought = spans.advertiser[items.span], np.empty(len(items.span))
    # The pools are nearly in order of owner and ratio already, so one stable sort on a key for both is quick.
    keys = owner << _RATIO_BITS | abs(items.price / items.value).view(np.int64) >> 63 - _RATIO_BITS
    headroom = Headroom(*cover, spans.period, spans.amounts.copy(), np.zeros(len(spans.amounts)))
    _fill_greedily(items, np.argsort(keys, kind="stable"), headroom, bought)
    for own in (slice(*owner.searchsorted([i, i + 1])) for i in spans.crossed):
        if own.start < own.stop:
            bought[own] = _linear_program(Items._make(column[own] for column in items), spans)
    return bought


@bare_kernel
def _fill_greedily(items: Items, order: Ints, headroom: Headroom, bought: Floats) -> None:
    """Buy as much of each pool as the limits allow, in `order`. This is optimal if limits that overlap are nested."""
    starts, limits, period, left, target_slack = headroom
    for k in order:
        span, price, share = items.span[k], items.price[k], 1.0
        for limit in limits[starts[span] : starts[span + 1]]:
            if price * share > left[limit]:
                share = left[limit] / price
        if items.target[k] < np.inf:
            excess = price - items.target[k] * items.value[k]
            if excess * share > target_slack[period[span]]:
                share = target_slack[period[span]] / excess
            target_slack[period[span]] = max(target_slack[period[span]] - excess * share, 0.0)
        for limit in limits[starts[span] : starts[span + 1]]:
            left[limit] = max(left[limit] - price * share, 0.0)
        bought[k] = share


def _linear_program(items: Items, spans: Spans) -> Floats:
    """The share of each pool in one advertiser's best bundle, where a top-up or a period cuts across a day."""
    from scipy.optimize import linprog

    covering = spans.covering[items.span].T.tocsr()
    binding = np.flatnonzero(np.diff(covering.indptr))
    # Each row is scaled to its limit, since the solver's tolerances know nothing of the money's unit.
    rows, most = covering[binding] * items.price / spans.amounts[binding, None], np.ones(len(binding))
    if items.target[0] < np.inf:
        excess = items.price - items.target * items.value
        periods, period = np.unique(spans.period[items.span], return_inverse=True)
        targets = sparse.coo_array((excess / (abs(excess).max() or 1), (period, np.arange(len(period)))))
        rows, most = sparse.vstack([rows, targets]), np.r_[most, np.zeros(len(periods))]
    return linprog(-items.utility / (abs(items.utility).max() or 1), rows, most, bounds=(0, 1)).x
