"""From spend and value to one smooth equation for each limit: its price times its slack is τ², and both are above 0."""

from math import log, log1p, sqrt
from typing import NamedTuple

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_kernel, inline

# This share of a limit is added to both spend and limit, so that their log ratio is finite when nothing is spent.
_CUSHION = 0.05
# A target counts one imaginary win, of this many τ times the value at stake, whose cost per value passes the target
# just when the multiplier does. So an advertiser who wins nothing ends at its target.
_IMAGINARY = 1e-3


class Cover(NamedTuple):
    """Limit `limit[p]` holds down `advertiser[p]` in a stretch. The pairs of stretch s are at start[s]:start[s + 1].

    `amount` is a limit's money or target, `stakes` is 0 but for targets, and `length` counts a limit's pairs.
    """

    start: Ints
    limit: Ints
    advertiser: Ints
    amount: Floats
    stakes: Floats
    length: Ints


class Trade(NamedTuple):
    """For each stretch, the `multipliers` of its `Bids`, and the four arrays of its `Totals`.

    `weights` says, for each pair of the `Cover`, how fast the limit's price lowers the log multiplier.
    """

    multipliers: Floats
    amounts: Floats
    warming: Floats
    own: Floats
    slopes: Floats
    weights: Floats


class Sums(NamedTuple):
    """Under each limit: spend, value, their derivatives by log τ, and the mean multiplier. They start at 0."""

    spend: Floats
    value: Floats
    spend_warming: Floats
    value_warming: Floats
    multiplier: Floats


class Terms(NamedTuple):
    """An amount for each limit, with its derivative by log τ; minus its derivatives by the spend, the value and each
    multiplier under the limit; and the rest of its derivative by the limit's own price."""

    amount: Floats
    warming: Floats
    by_spend: Floats
    by_value: Floats
    by_multiplier: Floats
    by_price: Floats


@bare_kernel
def find_slack(cover: Cover, trade: Trade, tau: float, leniency: tuple[float, float], sums: Sums, out: Terms) -> None:
    """Write the log ratio of each limit to its use. Targets are divided by the `reserve_factor` `leniency`."""
    for s in range(len(cover.start) - 1):
        for p in range(cover.start[s], cover.start[s + 1]):
            k, i = cover.limit[p], cover.advertiser[p]
            sums.spend[k] += trade.amounts[s, 0, i]
            sums.value[k] += trade.amounts[s, 1, i]
            sums.spend_warming[k] += trade.warming[s, 0, i]
            sums.value_warming[k] += trade.warming[s, 1, i]
            sums.multiplier[k] += trade.multipliers[s, i] / cover.length[k]
    for k in range(len(cover.amount)):
        amount = cover.amount[k]
        used, allowed = sums.spend[k] + _CUSHION * amount, (1 + _CUSHION) * amount
        if cover.stakes[k] > 0:
            imaginary = _IMAGINARY * tau * cover.stakes[k] * amount
            cost = imaginary * log1p(sums.multiplier[k] / amount) / log(2)
            # A target gives way as far as the reserve does. Smoothing moves prices by some τ, which must not decide
            # whether wins that cost exactly the target are allowed.
            lenient = amount / leniency[0]
            used, allowed = sums.spend[k] + cost, lenient * sums.value[k] + imaginary
            out.by_value[k] = -lenient / allowed
            out.by_multiplier[k] = imaginary / (log(2) * (amount + sums.multiplier[k]) * cover.length[k] * used)
            growth = sums.value_warming[k] - leniency[1] * sums.value[k]
            out.warming[k] = (lenient * growth + imaginary) / allowed - cost / used
        out.amount[k], out.by_spend[k] = log(allowed / used), 1 / used
        out.warming[k] -= sums.spend_warming[k] / used


@bare_kernel
def complement(prices: Floats, tau: float, terms: Terms) -> None:
    """Turn slack into residual: the smoothed Fischer-Burmeister function of the slack and the price in units of τ."""
    for k in range(len(prices)):
        price, slack = prices[k] / tau, terms.amount[k]
        root, total = sqrt(price * price + slack * slack + 2 * tau), price + slack
        by_price, by_slack = _one_less(price, slack, root, tau), _one_less(slack, price, root, tau)
        terms.amount[k] = 2 * (price * slack - tau) / (total + root) if total > 0 else total - root
        terms.warming[k] = by_slack * terms.warming[k] - by_price * price - tau / root
        terms.by_price[k] = by_slack * terms.by_price[k] + by_price / tau
        terms.by_spend[k] *= by_slack
        terms.by_value[k] *= by_slack
        terms.by_multiplier[k] *= by_slack


@inline
def _one_less(one: float, other: float, root: float, tau: float) -> float:
    """1 - one / root, without cancellation."""
    return ((other * other + 2 * tau) / (root + one) if one > 0 else root - one) / root


@bare_kernel
def list_jacobian(cover: Cover, trade: Trade, terms: Terms, places: Ints, entries: Floats) -> int:
    """Write the Jacobian's entries, which add up where places in the flat matrix repeat. Return how many there are."""
    size, last = len(cover.amount), trade.slopes.shape[1] - 1
    for k in range(size):
        places[k], entries[k] = k * size + k, terms.by_price[k]
    found = size
    for s in range(len(cover.start) - 1):
        for p in range(cover.start[s], cover.start[s + 1]):
            k, i = cover.limit[p], cover.advertiser[p]
            for q in range(cover.start[s], cover.start[s + 1]):
                j = cover.advertiser[q]
                entry = terms.by_spend[k] * trade.slopes[s, 0, i, j] + terms.by_value[k] * trade.slopes[s, last, i, j]
                if j == i:
                    entry += terms.by_spend[k] * trade.own[s, 0, i] + terms.by_value[k] * trade.own[s, 1, i]
                    entry += terms.by_multiplier[k] * trade.multipliers[s, i]
                if entry != 0:
                    places[found], entries[found] = k * size + cover.limit[q], entry * trade.weights[q]
                    found += 1
    return found
