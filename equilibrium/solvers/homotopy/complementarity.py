"""Turn spend and value into one smooth equation for each limit, and its derivatives.

At an equilibrium a limit's dual and slack are both at least 0, and one of them is 0. The smoothed equation is dual x
slack = τ² with both above 0, written as a Fischer-Burmeister function.
"""

from math import log, log1p, sqrt
from typing import NamedTuple

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_kernel, inline

# This share of a limit is added to both spend and limit, so that their log ratio is finite when nothing is spent.
_PADDING = 0.05
# Without wins a target's slack would be 0 / 0. So it counts one virtual win, worth this many τ times the value at
# stake, which meets the target just when the multiplier equals it. An advertiser who wins nothing then bids its target.
_VIRTUAL_WIN = 1e-3


class Cover(NamedTuple):
    """`Subproblem.cover` for kernels. In stretch s, `limit[p]` covers `advertiser[p]`, for p in start[s]:start[s + 1].

    For each limit, `amount` is its money or target, `target_scale` is 0 but for targets, and `length` counts its pairs.
    """

    start: Ints
    limit: Ints
    advertiser: Ints
    amount: Floats
    target_scale: Floats
    length: Ints


class SoftTotals(NamedTuple):
    """What the smoothed auction gives in each stretch s, at the `Multipliers` in the first two arrays.

    amounts, by_log_tau  [s, q, i]: advertiser i's spend (q = 0) or value (q = 1), and its derivative by log τ
    diagonal, dense      the derivative of amounts[s, q, i] by j's log bid is dense[s, q, i, j], plus diagonal[s, q, i]
                         if j = i. `dense` has no q = 1 without targets, and is empty if `RankOneTerms` replace it.
    weights              for each pair of the `Cover`, how fast the limit's dual lowers the log multiplier
    """

    multipliers: Floats
    correction: Floats
    amounts: Floats
    by_log_tau: Floats
    diagonal: Floats
    dense: Floats
    weights: Floats


class LimitSums(NamedTuple):
    """For each limit: spend and value under it, their derivatives by log τ, and the mean multiplier. They start at
    0."""

    spend: Floats
    value: Floats
    spend_by_log_tau: Floats
    value_by_log_tau: Floats
    multiplier: Floats


class Partials(NamedTuple):
    """For each limit, an `amount` (first its slack, and then its residual), with its partial derivatives.

    Those by spend, value and multiplier have their signs reversed, since a higher dual lowers all three.
    """

    amount: Floats
    by_log_tau: Floats
    by_spend: Floats
    by_value: Floats
    by_multiplier: Floats
    by_dual: Floats


@bare_kernel
def find_slack(
    cover: Cover, totals: SoftTotals, tau: float, target_shift: tuple[float, float], sums: LimitSums, out: Partials
) -> None:
    """Write each limit's slack, log(allowed / used), to `out`. `target_shift` is from `shift_factor`."""
    for s in range(len(cover.start) - 1):
        for p in range(cover.start[s], cover.start[s + 1]):
            k, i = cover.limit[p], cover.advertiser[p]
            sums.spend[k] += totals.amounts[s, 0, i]
            sums.value[k] += totals.amounts[s, 1, i]
            sums.spend_by_log_tau[k] += totals.by_log_tau[s, 0, i]
            sums.value_by_log_tau[k] += totals.by_log_tau[s, 1, i]
            sums.multiplier[k] += totals.multipliers[s, i] / cover.length[k]
    for k in range(len(cover.amount)):
        amount = cover.amount[k]
        used, allowed = sums.spend[k] + _PADDING * amount, (1 + _PADDING) * amount
        if cover.target_scale[k] > 0:
            virtual = _VIRTUAL_WIN * tau * cover.target_scale[k] * amount
            cost = virtual * log1p(sums.multiplier[k] / amount) / log(2)
            # A target is relaxed as much as the reserve is. Smoothing moves prices by some τ, which must not decide
            # whether wins that cost exactly the target are allowed.
            shifted = amount / target_shift[0]
            used, allowed = sums.spend[k] + cost, shifted * sums.value[k] + virtual
            out.by_value[k] = -shifted / allowed
            out.by_multiplier[k] = virtual / (log(2) * (amount + sums.multiplier[k]) * cover.length[k] * used)
            growth = sums.value_by_log_tau[k] - target_shift[1] * sums.value[k]
            out.by_log_tau[k] = (shifted * growth + virtual) / allowed - cost / used
        out.amount[k], out.by_spend[k] = log(allowed / used), 1 / used
        out.by_log_tau[k] -= sums.spend_by_log_tau[k] / used


@bare_kernel
def fischer_burmeister(duals: Floats, tau: float, partials: Partials) -> None:
    """Replace each slack by the residual a + b - √(a² + b² + 2 τ), where a is dual / τ and b is the slack."""
    for k in range(len(duals)):
        dual, slack = duals[k] / tau, partials.amount[k]
        root, total = sqrt(dual * dual + slack * slack + 2 * tau), dual + slack
        by_dual, by_slack = _one_less(dual, slack, root, tau), _one_less(slack, dual, root, tau)
        partials.amount[k] = 2 * (dual * slack - tau) / (total + root) if total > 0 else total - root
        partials.by_log_tau[k] = by_slack * partials.by_log_tau[k] - by_dual * dual - tau / root
        partials.by_dual[k] = by_slack * partials.by_dual[k] + by_dual / tau
        partials.by_spend[k] *= by_slack
        partials.by_value[k] *= by_slack
        partials.by_multiplier[k] *= by_slack


@inline
def _one_less(one: float, other: float, root: float, tau: float) -> float:
    """1 - one / root, without cancellation."""
    return ((other * other + 2 * tau) / (root + one) if one > 0 else root - one) / root


@bare_kernel
def list_jacobian(cover: Cover, totals: SoftTotals, partials: Partials, places: Ints, entries: Floats) -> int:
    """List the Jacobian's `entries` and their `places` in the flat matrix, which may repeat. Return their number."""
    size, last = len(cover.amount), totals.dense.shape[1] - 1
    for k in range(size):
        places[k], entries[k] = k * size + k, partials.by_dual[k]
    found = size
    for s in range(len(cover.start) - 1):
        for p in range(cover.start[s], cover.start[s + 1]):
            k, i = cover.limit[p], cover.advertiser[p]
            by_spend, by_value = partials.by_spend[k], partials.by_value[k]
            for q in range(cover.start[s], cover.start[s + 1]):
                j = cover.advertiser[q]
                entry = by_spend * totals.dense[s, 0, i, j] + by_value * totals.dense[s, last, i, j]
                if j == i:
                    entry += by_spend * totals.diagonal[s, 0, i] + by_value * totals.diagonal[s, 1, i]
                    entry += partials.by_multiplier[k] * totals.multipliers[s, i]
                if entry != 0:
                    places[found], entries[found] = k * size + cover.limit[q], entry * totals.weights[q]
                    found += 1
    return found
