"""Turn shares of cells into an `Allocation` of each slot: `Shares` of a table, or `Intervals` of [0, 1]."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.answers.allocation import NOBODY, Allocation, Shares, joined_intervals
from equilibrium.answers.ranking import Cells, Inventory
from equilibrium.answers.ties import rankings
from equilibrium.markets.distributions import Density
from equilibrium.support.checks import Floats, Ints

# A cell goes whole to its main holder if such rounding changes nobody's winnings by this share in total. The errors on
# the two sides of a crossing mostly cancel.
_ROUNDED = 2e-9


class SlotShares(NamedTuple):
    """`advertiser[h]` has `share[h]` of slot `slot[h]` on cell `cell[h]`. They are in order of cell."""

    cell: Ints
    slot: Ints
    advertiser: Ints
    share: Floats


def lay_out_slots(inventory: Inventory, cuts: Floats, cells: Cells, shares: SlotShares, slots: int) -> list[Allocation]:
    """Shares of a table's rows, or intervals that give each advertiser the value and the cost of its shares."""
    pieces = inventory.pieces
    cell, slot, advertiser, share = shares
    if pieces.density is None:
        own = (slot == k for k in range(slots))
        return [Shares(sparse.coo_array((share[k], (cell[k], advertiser[k])), pieces.left.shape)) for k in own]
    count = len(inventory.totals)
    leaders = _leaders(shares, len(cells.supply), slots, count)
    shared = _shared_cells(inventory, cells, shares, leaders)
    whole = np.setdiff1d(np.arange(len(cells.supply)), shared)
    parts = [(cuts[whole], cuts[whole + 1], leaders[whole])]
    if len(shared):
        parts.append(_divided(pieces.density, cuts, shares, shared, slots))
    low, high, owners = map(np.concatenate, zip(*parts))
    return [joined_intervals(low, high, owners[:, k], count) for k in range(slots)]


def _shared_cells(inventory: Inventory, cells: Cells, shares: SlotShares, leaders: Ints) -> Ints:
    """The cells that must be divided, because rounding them would move too much value or too many impressions."""
    (cell, slot, advertiser, share), count = shares, len(inventory.totals)
    amounts = cells.supply[cell] * np.array([np.ones(len(cell)), inventory.values(cells, cell, advertiser)])
    won = np.array([np.bincount(advertiser, share * amount, count) for amount in amounts])
    # An advertiser that wins next to nothing must not make its rounding errors look large.
    won = np.maximum(won, _ROUNDED * np.array([np.full(count, cells.supply.sum()), inventory.totals]))
    moved = ((leaders[cell, slot] == advertiser) - share) * amounts / won[:, advertiser]
    for sliver in _ROUNDED * np.logspace(2, -4, 4):
        shared = np.unique(cell[abs(moved).max(0) > sliver])
        errors = moved * ~np.isin(cell, shared)
        if all(abs(np.bincount(slot * count + advertiser, error)).max(initial=0) < _ROUNDED for error in errors):
            break
    return shared


def _leaders(shares: SlotShares, cells: int, slots: int, count: int) -> Ints:
    """The holders of each cell's slots (cells x slots) when shares are rounded. Higher bids hold higher slots."""
    pairs, pair = np.unique(shares.cell * count + shares.advertiser, return_inverse=True)
    standing = np.bincount(pair, shares.share * (slots - shares.slot), len(pairs))
    cell, advertiser = np.divmod(pairs[np.lexsort((-standing, pairs // count))], count)
    rank = np.arange(len(cell)) - np.searchsorted(cell, cell)
    sold = rank < np.round(np.bincount(shares.cell, shares.share, cells))[cell]
    leaders = np.full((cells, slots), NOBODY)
    leaders[cell[sold], rank[sold]] = advertiser[sold]
    return leaders


def _divided(
    density: Density, cuts: Floats, shares: SlotShares, shared: Ints, slots: int
) -> tuple[Floats, Floats, Ints]:
    """Divide the shared cells into intervals. Returns their low and high ends, and the holder of each slot on them.

    A cell's shares are a mixture of whole rankings. The first ranking gets an interval around the cell's mean θ, and
    each later one gets a strip on either side of that. Every ranking's part has the cell's mean θ, so linear values and
    prices average the same on it as on the whole cell.
    """
    rings = []
    for cell, first, end in zip(shared, *np.searchsorted(shares.cell, [shared, shared + 1])):
        weights, owners = rankings(shares.slot[first:end], shares.advertiser[first:end], shares.share[first:end], slots)
        rings.append((np.full(len(weights), cell), np.cumsum(weights) / np.sum(weights), owners))
    cell, within, owners = map(np.concatenate, zip(*rings))
    low, high = _centred_interval(density, cuts[cell], cuts[cell + 1], within)
    innermost = np.r_[True, cell[1:] != cell[:-1]]
    inner_low, inner_high = np.where(innermost, high, np.roll(low, 1)), np.where(innermost, high, np.roll(high, 1))
    return np.r_[low, inner_high], np.r_[inner_low, high], np.vstack([owners, owners])


def _centred_interval(density: Density, low: Floats, high: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Within each [low, high], the interval that holds `share` of its traffic and has the same mean θ."""
    margin = np.maximum(1 - share, 0)
    if density.stepwise:
        return low + (high - low) * margin / 2, high - (high - low) * margin / 2
    mass, moment = density.moments(low, high)
    below, least, most = margin / 2, np.zeros_like(margin), margin
    for _ in range(60):
        start = density.divide(low, high, below, 1 - below)
        end = density.divide(low, high, 1 - (margin - below), margin - below)
        inside, inner_moment = density.moments(start, end)
        excess = inner_moment + (start - low) * inside - moment * inside / mass
        if not (todo := (abs(excess) > 1e-11 * moment * share) & (most - least > 1e-15)).any():
            break
        least, most = np.where(excess < 0, below, least), np.where(excess > 0, below, most)
        newton = below - excess / (mass * (end - start))
        below = np.where(todo, np.where((least < newton) & (newton < most), newton, (least + most) / 2), below)
    return np.where(margin > 1e-15, start, low), np.where(margin > 1e-15, end, high)
