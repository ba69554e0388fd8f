"""The spend and prices that follow from dividing each piece among its lines.

On a piece, winners always come in the same order from left to right: by falling left / (left + right). So one positive
weight per line describes a division. Weights add up to the money spent on the piece, and each line gets impressions in
proportion to its weight. The price must be continuous at each cut between two winners, which fixes the multiplier that
each line requires in order to win exactly its part. On a flat piece, a line's weight is its spend.
"""

from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import running_shares
from equilibrium.markets.pieces import mass_and_centre
from equilibrium.solvers.interior_point.working_set import WorkingSet
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import kernel

# A cut may round onto an end of its piece, where a line can be 0. It is held this far inside, below any rounding.
_INSIDE = 1e-17
# A density may vanish or have a pole at a cut. Within these bounds, dividing by it gives a finite number above 0.
_DENSITY_RANGE = 1e30
_TINY = 1e-305


class Cuts(NamedTuple):
    """Where each line's part of its piece lies, from 0 to 1: it ends `at` a cut, and its impressions' mean is `centre`.

    `rest` and `centre_rest` are 1 less those, to full precision. `speed` is how fast the cut moves with the share.
    """

    at: Floats
    rest: Floats
    centre: Floats
    centre_rest: Floats
    speed: Floats


class Division(NamedTuple):
    """For each line: its `spend`, the log multiplier `required` to win its part, the `price` of the piece's whole
    supply at its right cut, and the `resistance`: how far that log must rise to move a unit of money across the cut."""

    spend: Floats
    required: Floats
    price: Floats
    resistance: Floats


def divide(working: WorkingSet, weights: Floats) -> Division:
    """The division that these weights describe. A saving spends its weight, and requires a multiplier of 1."""
    size = working.size
    division = Division(weights.copy(), np.empty(len(weights)), np.empty(size), np.zeros(size))
    division.required[size:] = working.ceiling
    if working.pieces.flat:
        division.price[:] = working.per_piece(weights)
        np.log(division.price / working.left, out=division.required[:size])
    else:
        _divide(working.start, working.left, working.right, weights, _cuts(working, weights), division)
    return division


def weight_change(working: WorkingSet, weights: Floats, division: Division, spend: Floats, required: Floats) -> Floats:
    """The change in weights that gives, to first order, these changes in `spend` and in the `required` logs."""
    if working.pieces.flat:
        return spend
    change = spend.copy()
    _weight_change(working.start, weights, division, spend, required, change)
    return change


def _cuts(working: WorkingSet, weights: Floats) -> Cuts:
    pieces, piece, density = working.pieces, working.piece, working.pieces.density
    below, above = running_shares(working.start, weights[: working.size])
    if density is None or not pieces.curved:
        half = weights[: working.size] / working.per_piece(weights) / 2
        return Cuts(below, above, below - half, above + half, np.ones(working.size))
    low, end = pieces.knots[piece], pieces.knots[piece + 1]
    width, cut = end - low, np.maximum.accumulate(pieces.position(piece, below, above))
    previous = np.maximum(np.r_[0, cut[:-1]], low)
    centre = previous + (cut - previous) * mass_and_centre(density, previous, cut)[1]
    mean_density = pieces.supply[piece] / pieces.supply.sum() / width
    speed = mean_density / np.clip(density.density(cut), mean_density / _DENSITY_RANGE + _TINY, _DENSITY_RANGE)
    at, rest, mean, mean_rest = np.maximum([cut - low, end - cut, centre - low, end - centre] / width, _INSIDE)
    return Cuts(at, rest, mean, mean_rest, speed)


@kernel
def _divide(start: Ints, left: Floats, right: Floats, weights: Floats, cuts: Cuts, out: Division) -> None:
    """Fill `out` for every line, passing the price from cut to cut and then scaling it to the piece's weights."""
    for k in range(len(start) - 1):
        first, end = start[k], start[k + 1]
        multiplier, money, cost = 1.0, 0.0, 0.0
        for j in range(first, end):
            out.required[j] = multiplier
            out.spend[j] = multiplier * (left[j] * cuts.centre_rest[j] + right[j] * cuts.centre[j])
            money += weights[j]
            own = left[j] * cuts.rest[j] + right[j] * cuts.at[j]
            out.price[j] = multiplier * own
            if j + 1 < end:
                following = left[j + 1] * cuts.rest[j] + right[j + 1] * cuts.at[j]
                angle = left[j] / own * (right[j + 1] / following) - right[j] / own * (left[j + 1] / following)
                out.resistance[j] = max(angle, 0.0) * cuts.speed[j] / out.price[j]
                multiplier = out.price[j] / following
        for j in range(first, end):
            out.spend[j] *= weights[j] / money
            cost += out.spend[j]
        level = money / cost
        for j in range(first, end):
            out.required[j] = np.log(out.required[j] * level)
            out.spend[j] *= level
            out.price[j] *= level
            out.resistance[j] /= level


@kernel
def _weight_change(start: Ints, weights: Floats, at: Division, spend: Floats, required: Floats, out: Floats) -> None:
    """Fill `out` for `weight_change`. Spend that a change in price does not explain has moved across a line's cuts."""
    for k in range(len(start) - 1):
        first, end = start[k], start[k + 1]
        money, added, largest = 0.0, 0.0, first
        for j in range(first, end):
            money += weights[j]
            added += spend[j]
            largest = j if weights[j] > weights[largest] else largest
        # Walking in from both ends leaves the rounding error with the largest weight.
        out[largest] = added
        for origin, heading in ((first, 1), (end - 1, -1)):
            moved, per_price = 0.0, 0.0
            for j in range(origin, largest, heading):
                gain, inner = spend[j] - at.spend[j] * required[j], 1 / at.price[j if heading == 1 else j - 1]
                out[j] = money * (gain * inner + moved * (inner - per_price)) + weights[j] / money * added
                out[largest] -= out[j]
                moved, per_price = moved + gain, inner
