"""Find the bids that tie for a slot, and record how an answer shares such slots, which its multipliers do not say."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.answers.allocation import NOBODY, on_pieces
from equilibrium.answers.ranking import Cells, highest_bids
from equilibrium.answers.result import Schedule
from equilibrium.answers.whole_table import on_own_rows
from equilibrium.markets.pieces import Lines, Pieces
from equilibrium.support.arrays import ranges
from equilibrium.support.checks import Flags, Floats, Ints

# Bids within this share of each other tie. The solvers place them a hundred times closer than that.
TIED = 1e-7
# Two sloping bids also tie where they cross, on less than this share of the traffic. Such ties are ignored.
_SLIVER = 1e-6
# A share this small is lost in rounding.
_LOST = 1e-15


class Ties(NamedTuple):
    """The cells on which bids tie for a slot or with the reserve, and the contenders for their slots.

    cell, price, kind  for each tie: its cell, its highest bid, and a hash of who contends at which rank
    tie, advertiser    for each contender: the number of its tie, and who it is. `line` is its place in the `Lines`.
    at_reserve         whether it bids just the reserve
    levelling          the factor that makes its bid equal to those that it ties with
    """

    cell: Ints
    price: Floats
    kind: Ints
    tie: Ints
    advertiser: Ints
    line: Ints
    at_reserve: Flags
    levelling: Floats


def find_ties(lines: Lines, cells: Cells, multipliers: Floats, slots: int, stretch: int, within: float = TIED) -> Ties:
    """The ties among bids `within` this share of each other. `stretch` goes into the hash of each kind."""
    _, top = highest_bids(lines, cells, np.array(multipliers), slots + 1)
    reserve = cells.reserve[:, None]
    level = (top[:, 1:] >= top[:, :-1] * (1 - within)) | (top[:, :-1] <= reserve * (1 + within))
    cell = np.flatnonzero((level & (top[:, :-1] > 0) & (top[:, :-1] >= reserve * (1 - within))).any(1))
    top, reserve, first = top[cell, :slots], cells.reserve[cell], lines.start[cells.piece[cell]]
    tie, line = ranges(first, lines.start[cells.piece[cell] + 1])
    advertiser = lines.advertiser[line].astype(np.int64) if len(lines.advertiser) else line - first[tie]
    left = lines.left[line]
    bid = multipliers[advertiser] * (left + cells.along[cell][tie] * (lines.right[line] - left))
    contends = (bid > 0) & (bid >= (np.maximum(top[:, -1], reserve) * (1 - within))[tie])
    tie, line, advertiser, bid = tie[contends], line[contends], advertiser[contends], bid[contends]
    rank, at_reserve = (top[tie] > bid[:, None] * (1 + within)).sum(1), bid <= reserve[tie] * (1 + within)
    kind = np.zeros(len(cell), np.int64)
    np.add.at(kind, tie, _scramble(((stretch * len(multipliers) + advertiser) * (slots + 1) + rank) * 2 + at_reserve))
    level = np.where(at_reserve, reserve[tie], top[tie, rank.clip(max=slots - 1)])
    return Ties(cell, top[:, 0], kind, tie, advertiser, line, at_reserve, level / bid)


def _scramble(numbers: Ints) -> Ints:
    """Hash numbers by SplitMix64, so that the sums over two different sets differ, but for a chance of 2⁻⁶⁴."""
    mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return mixed.view(np.int64)


def ties_on(
    pieces: Pieces, reserves: Floats | float, multipliers: Floats, slots: int, stretch: int, within: float
) -> Ties:
    """`find_ties` a block at a time, on pieces within which no slot changes hands. `line` counts within a block."""
    reserves, found, before = np.broadcast_to(reserves, pieces.supply.shape), [], 0
    for block, part in pieces.blocks():
        ties = find_ties(part.lines, Cells.whole(part, reserves[block]), multipliers, slots, stretch, within)
        found.append(ties._replace(cell=ties.cell + block.start, tie=ties.tie + before))
        before += len(ties.cell)
    return Ties._make(map(np.concatenate, zip(*found)))


@dataclass(frozen=True, eq=False)
class TieShares:
    """In ties of `kind[h]`, `advertiser[h]` gets `share[h]` of `slot[h]`. NOBODY gets what stays unsold.

    Entries are in order of kind. `positions` are the slots' weights, and bids tie `within` this share of each other.
    """

    kind: Ints
    slot: Ints
    advertiser: Ints
    share: Floats
    positions: Floats
    within: float = TIED

    @classmethod
    def of(cls, schedule: Schedule, within: float = TIED) -> "TieShares":
        """Ties of one kind are averaged by the money at stake, which keeps what each advertiser spends on them."""
        found = []
        for s, (stretch, slots) in enumerate(zip(schedule.setting.stretches, on_own_rows(schedule))):
            markets, slots = zip(*(on_pieces(stretch.market, allocation) for allocation in slots))
            pieces = markets[0].pieces(np.concatenate([allocation.ends for allocation in slots]))
            ties = ties_on(pieces, stretch.reserves, schedule.multipliers[s], len(slots), s, within)
            kinds, kind = np.unique(ties.kind, return_inverse=True)
            supply, least = pieces.supply[ties.cell], 0 if pieces.flat else _SLIVER * stretch.market.impressions
            money = supply * ties.price * (np.bincount(kind, supply) > least)[kind]
            totals = np.bincount(kind, money)
            weights = money / np.where(totals > 0, totals, 1)[kind]
            mean = sparse.csr_array((weights, (kind, ties.cell)), (len(kinds), len(pieces.supply)))
            for k, allocation in enumerate(slots):
                piece, advertiser, fraction = allocation.holdings(pieces.knots)
                held = mean @ sparse.csr_array((fraction, (piece, advertiser)), pieces.left.shape)
                own = sparse.hstack([np.maximum((totals > 0) - held.sum(1), 0)[:, None], held], "coo")
                found.append((kinds[own.row], np.full(own.nnz, k), own.col + NOBODY, own.data))
        kind, slot, advertiser, share = map(np.concatenate, zip(*found))
        order = np.argsort(kind, kind="stable")
        positions = np.array(schedule.setting.auction.positions)
        return cls(kind[order], slot[order], advertiser[order], share[order], positions, within)

    @cached_property
    def lottery(self) -> tuple[Ints, Floats, Ints]:
        """The shares as a lottery over rankings: the distinct kinds, the rankings' `ends`, and each one's slot holders.

        For the k-th kind, draw u uniformly from [0, 1), and take the first ranking whose end is above k + u.
        """
        kinds, first, kind = np.unique(self.kind, return_index=True, return_inverse=True)
        chances, holders, slots = self.share, self.advertiser[:, None], len(self.positions)
        if slots > 1:
            parts = zip(*(np.split(column, first[1:]) for column in (self.slot, self.advertiser, self.share)))
            drawn = [_gapless(*rankings(k, i, share, slots), self.positions) for k, i, share in parts]
            kind = np.repeat(np.arange(len(kinds)), [len(own) for own, _ in drawn])
            chances, holders = map(np.concatenate, zip(*drawn))
        ends = np.cumsum(chances / np.bincount(kind, chances)[kind])
        return kinds, np.where(np.diff(kind, append=len(kinds)), kind + 1, np.minimum(ends, kind + 1)), holders


def _gapless(chances: Floats, holders: Ints, positions: Floats) -> tuple[Floats, Ints]:
    """Replace rankings that have an empty slot above a sold one by rankings that give each advertiser the same.

    An answer can have such gaps in a tie with the reserve, but an exchange would move the lower holder up. So that
    holder gets the better slot less often instead. It pays the same, since each slot costs the reserve times its
    weight.
    """
    found = []
    for chance, ranking in zip(chances.tolist(), holders):
        parts: list[tuple[float, list[int]]] = [(chance, [])]
        for slot in np.flatnonzero(ranking != NOBODY):
            wanted, earlier, parts = chance * positions[slot], parts, []
            for own, above in earlier:
                taken = min(own, wanted / positions[len(above)])
                wanted -= taken * positions[len(above)]
                parts += [part for part in ((taken, [*above, ranking[slot]]), (own - taken, above)) if part[0] > _LOST]
        found += parts
    padded = [above + [NOBODY] * (len(positions) - len(above)) for _, above in found]
    return np.array([own for own, _ in found]), np.array(padded)


def rankings(slot: Ints, advertiser: Ints, share: Floats, slots: int) -> tuple[Floats, Ints]:
    """Shares of one impression's slots as a mixture of whole rankings (Birkhoff's decomposition).

    Returns their weights from the lightest, and the holder of each slot in each, or NOBODY.
    """
    from scipy.optimize import linear_sum_assignment

    sold = advertiser != NOBODY
    bidders, column = np.unique(advertiser[sold], return_inverse=True)
    held = np.zeros((slots, len(bidders)))
    held[slot[sold], column] = share[sold]
    held, owners = np.c_[held, np.diag(1 - held.sum(1))], np.r_[bidders, [NOBODY] * slots]
    if slots == 1:
        lightest = np.argsort(held[0], kind="stable")[np.count_nonzero(held < _LOST) :]
        return held[0, lightest], owners[lightest, None]
    # A ranking can take no more weight than its holders have left, nor than the others may still go without a slot.
    spare = 1 - held.sum(0)
    found: dict[tuple[int, ...], float] = defaultdict(float)
    for _ in range(held.size + len(spare)):
        rows, columns = linear_sum_assignment(np.maximum(held, 1e-30) ** -0.5 - np.maximum(spare, 1e-30) ** -0.5)
        left_out = np.bincount(columns, minlength=len(spare)) == 0
        if (weight := min(held[rows, columns].min(), spare[left_out].min(initial=1))) < _LOST:
            break
        held[rows, columns] -= weight
        spare[left_out] -= weight
        found[tuple(owners[columns])] += weight
    order = sorted(found, key=found.__getitem__)
    return np.array([found[ranking] for ranking in order]), np.array(order)
