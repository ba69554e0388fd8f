"""The upper envelope of the bids along each piece, which under first price is the price."""

import numpy as np

from equilibrium.markets.pieces import Lines
from equilibrium.support.checks import Floats
from equilibrium.support.compiled import bare_kernel, inline, kernel


@inline
def piece_bids(lines: Lines, piece: int, multipliers: Floats, left: Floats, right: Floats) -> int:
    """Write the bids at the two ends of a piece's lines to `left` and `right`, and return how many there are."""
    first, end = lines.start[piece], lines.start[piece + 1]
    left_values, right_values = lines.left[first:end], lines.right[first:end]
    if end - first == len(multipliers):
        for j in range(end - first):
            left[j], right[j] = multipliers[j] * left_values[j], multipliers[j] * right_values[j]
    else:
        for j in range(end - first):
            multiplier = multipliers[lines.advertiser[first + j]]
            left[j], right[j] = multiplier * left_values[j], multiplier * right_values[j]
    return end - first


def end_prices(lines: Lines, multipliers: Floats, reserve: float) -> Floats:
    """The highest bid, or the reserve, at the two ends of each piece: 2 x K."""
    prices = np.empty((2, len(lines.start) - 1))
    _end_prices(lines, multipliers, reserve, np.empty_like(multipliers), np.empty_like(multipliers), prices)
    return prices


@bare_kernel
def _end_prices(lines: Lines, multipliers: Floats, reserve: float, left: Floats, right: Floats, prices: Floats) -> None:
    for k in range(prices.shape[1]):
        count = piece_bids(lines, k, multipliers, left, right)
        prices[0, k], prices[1, k] = highest(left, count, reserve), highest(right, count, reserve)


@inline
def highest(bids: Floats, count: int, least: float) -> float:
    """The highest of the first `count` bids and `least`. Unlike `max`, this form compiles to vector instructions."""
    for j in range(count):
        least = bids[j] if bids[j] > least else least
    return least


@kernel
def corners(left: Floats, right: Floats, count: int, out: Floats) -> int:
    """Write the corners of the upper envelope of the first `count` lines to `out`, and return their number.

    Row 0 of `out` gets positions from 0 to 1, both ends included, and row 1 the heights there.
    """
    top = 0
    for i in range(1, count):
        if left[i] > left[top] or (left[i] == left[top] and right[i] > right[top]):
            top = i
    out[0, 0], out[1, 0] = 0.0, left[top]
    found = 1
    while True:
        along, successor = 1.0, top
        for i in range(count):
            if right[i] > right[top]:
                lead = max(left[top] - left[i], 0.0)
                meets = lead / (lead + (right[i] - right[top]))
                if meets < along or (meets == along and right[i] > right[successor]):
                    along, successor = meets, i
        out[0, found], out[1, found] = along, left[successor] * (1 - along) + right[successor] * along
        found += 1
        if successor == top:
            return found
        top = successor
