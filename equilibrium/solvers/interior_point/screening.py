"""Choose the working set: one pass over the market finds the few lines whose bids are at or near the price."""

from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import NOBODY
from equilibrium.answers.envelope import corners, highest, piece_bids
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Lines, Pieces
from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.laplacian import hash_to_unit
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel

# A line's key is piece * _KEYS + advertiser + 1. So the seller, who is NOBODY, has the first key of each piece.
_KEYS = checks.MAX_ADVERTISERS + 1
# Quantiles of the Gumbel distribution. With this noise on log bids, lines rank first as often as a softmax says.
_GUMBEL = -np.log(-np.log((np.arange(4096) + 0.5) / 4096))
# A price of 0 is raised to this, so that every bid above it outbids it by a finite ratio.
_LEAST_PRICE = 1e-300


class Selection(NamedTuple):
    """The chosen lines: each piece's highest bidder, its `leader` (or NOBODY), with its `worth` for the whole piece,
    and the sorted keys of the other chosen lines, the `rivals`."""

    leader: Ints
    worth: Floats
    rivals: Ints

    def rival_lines(self) -> tuple[Ints, Ints]:
        """The piece and the advertiser of each rival."""
        return self.rivals // _KEYS, self.rivals % _KEYS - 1


class Quota(NamedTuple):
    """How many lines to add for each piece, for each advertiser, and at `most` for all pieces together.

    A piece takes only lines that bid at least `least_ratio` times its price. Noise of the scale `blur` is added to the
    ranks, so that tied lines are picked evenly, whatever their order.
    """

    per_piece: int
    per_advertiser: int
    most: int
    least_ratio: float
    blur: float


class Shortlists(NamedTuple):
    """Rows of lines, each sorted by falling rank. An empty place has rank 0 and key -1."""

    rank: Floats
    key: Ints

    @classmethod
    def empty(cls, rows: int, places: int) -> "Shortlists":
        return cls(np.zeros((rows, places)), np.full((rows, places), -1))


def select(market: Market, pieces: Pieces, multipliers: Floats, quota: Quota) -> Selection:
    """Each piece's leader, and the rivals that come nearest to the price."""
    nobody = Selection(np.full(len(pieces.supply), NOBODY, np.int32), np.zeros(len(pieces.supply)), np.empty(0, int))
    return _screen(market, pieces, multipliers, nobody, quota, fresh=True)[0]


def widen(
    market: Market, pieces: Pieces, multipliers: Floats, selection: Selection, quota: Quota
) -> tuple[Selection, float]:
    """`selection` with the lines that come nearest to its prices, and the largest share by which one exceeds them."""
    return _screen(market, pieces, multipliers, selection, quota, fresh=False)


def _screen(
    market: Market, pieces: Pieces, multipliers: Floats, selection: Selection, quota: Quota, fresh: bool
) -> tuple[Selection, float]:
    """Add lines to `selection`. A `fresh` one is empty, so its prices come from all lines, and its leaders are set."""
    given = _Pass(multipliers, market.reserve, pieces.flat, fresh, selection, quota)
    # At first every advertiser gets lines, however far from the price, so that it has something to spend on.
    entry = np.append(np.full(market.count, 0.0 if fresh else quota.least_ratio), quota.least_ratio)
    lists = _Lists(Shortlists.empty(1, quota.per_piece), Shortlists.empty(market.count, quota.per_advertiser), entry)
    work, keys, ranks, highest_ratio = _Workspace.of(market.count + 1), np.empty(0, int), np.empty(0), 0.0
    for block, part in pieces.blocks():
        most = min(len(part.supply) * quota.per_piece, part.size + len(part.supply))
        picked = Shortlists(np.empty(most), np.empty(most, int))
        later = selection._replace(rivals=selection.rivals[selection.rivals.searchsorted(block.start * _KEYS) :])
        own = given._replace(selection=later)
        count, ratio = _rank(part.lines, np.array(part.supply), block.start, own, lists, work, picked)
        keys, ranks = np.r_[keys, picked.key[:count]], np.r_[ranks, picked.rank[:count]]
        highest_ratio = max(highest_ratio, ratio)
        if len(keys) > quota.most:
            best = np.argpartition(ranks, -quota.most)[-quota.most :]
            keys, ranks = keys[best], ranks[best]
        if fresh:
            led = np.flatnonzero(selection.leader[block] != NOBODY)
            supply = np.maximum(part.supply[led], settings.MIN_SUPPLY * market.impressions)
            selection.worth[block][led] = supply * part.mean_value(led, selection.leader[block][led])
    listed = lists.by_advertiser.key[lists.by_advertiser.key >= 0]
    listed = listed[selection.leader[listed // _KEYS] != listed % _KEYS - 1]
    rivals = np.sort(np.r_[selection.rivals, keys, listed])
    return selection._replace(rivals=rivals[np.diff(rivals, prepend=-1) > 0]), highest_ratio - 1


class _Pass(NamedTuple):
    """What one pass is given."""

    multipliers: Floats
    reserve: float
    flat: bool
    fresh: bool
    selection: Selection
    quota: Quota


class _Lists(NamedTuple):
    """The best lines of the present piece and of each advertiser. `entry` is the least ratio worth offering to them."""

    by_piece: Shortlists
    by_advertiser: Shortlists
    entry: Floats


class _Workspace(NamedTuple):
    """One piece's lines and the seller's: each one's `owner`, bids at both ends, and highest `ratio` to the price.

    `selected[advertiser]` is the last piece on which it was selected. The selected lines' bids are copied to `priced`,
    and the corners of their upper envelope to `envelope`.
    """

    owner: Ints
    left: Floats
    right: Floats
    ratio: Floats
    selected: Ints
    priced: Floats
    envelope: Floats

    @classmethod
    def of(cls, lines: int) -> "_Workspace":
        left, right, ratio = np.empty((3, lines))
        priced, envelope = np.empty((2, lines)), np.empty((2, lines + 2))
        return cls(np.arange(lines), left, right, ratio, np.full(lines, -1), priced, envelope)


@bare_kernel
def _rank(
    lines: Lines, supply: Floats, first: int, given: _Pass, lists: _Lists, work: _Workspace, picked: Shortlists
) -> tuple[int, float]:
    """Write the best unselected lines of a block, whose pieces are numbered from `first`, to `picked`.

    `given` has only the rivals from that piece on. Returns the lines' number, and their highest ratio of bid to price.
    """
    leader, rivals, best = given.selection.leader, given.selection.rivals, lists.by_piece
    owner, ratio, entry = work.owner, work.ratio, lists.entry
    found, highest_ratio, rival = 0, 0.0, 0
    for k in range(len(supply)):
        if supply[k] == 0:
            continue
        piece, count = first + k, _load(lines, k, given, work)
        work.selected[leader[piece]] = piece
        while rival < len(rivals) and rivals[rival] < (piece + 1) * _KEYS:
            # The seller is carried on every piece that has a rival.
            work.selected[rivals[rival] % _KEYS - 1] = work.selected[NOBODY] = piece
            rival += 1
        _compare_with_price(work, count, piece, given)
        for j in range(count):
            if ratio[j] > entry[owner[j]] and (given.fresh or work.selected[owner[j]] != piece):
                highest_ratio = max(highest_ratio, ratio[j])
                _offer(lists, given.quota, piece, owner[j], ratio[j])
        top = best.rank[0, 0] if given.fresh else 1.0
        for place in range(given.quota.per_piece):
            if best.rank[0, place] == 0:
                break
            if given.fresh and place == 0:
                leader[piece] = best.key[0, 0] % _KEYS - 1
            else:
                picked.key[found], picked.rank[found] = best.key[0, place], best.rank[0, place] / top
                found += 1
            best.rank[0, place] = 0.0
    return found, highest_ratio


@bare_helper
def _load(lines: Lines, k: int, given: _Pass, work: _Workspace) -> int:
    """Write the bids and owners of a piece's lines, and then the seller's, and return how many there are."""
    count = piece_bids(lines, k, given.multipliers, work.left, work.right)
    for j in range(count if len(lines.advertiser) else 0):
        work.owner[j] = lines.advertiser[lines.start[k] + j]
    work.owner[count], work.left[count], work.right[count] = NOBODY, given.reserve, given.reserve
    return count + 1


@bare_helper
def _compare_with_price(work: _Workspace, count: int, piece: int, given: _Pass) -> None:
    """Fill `work.ratio`. A line's ratio is highest at a corner of the price."""
    owner, left, right, ratio, selected, priced, envelope = work
    priced_left, priced_right, inside = left, right, count
    if not given.fresh:
        priced_left, priced_right, inside = priced[0], priced[1], 0
        for j in range(count):
            if selected[owner[j]] == piece:
                priced_left[inside], priced_right[inside] = left[j], right[j]
                inside += 1
    if given.flat:
        per_price = 1 / highest(priced_left, inside, _LEAST_PRICE)
        for j in range(count):
            ratio[j] = left[j] * per_price
        return
    ratio[:count] = 0.0
    for corner in range(corners(priced_left, priced_right, inside, envelope)):
        along, per_price = envelope[0, corner], 1 / max(envelope[1, corner], _LEAST_PRICE)
        for j in range(count):
            ratio[j] = max(ratio[j], (left[j] * (1 - along) + right[j] * along) * per_price)


@bare_helper
def _offer(lists: _Lists, quota: Quota, piece: int, owner: int, ratio: float) -> None:
    """Rank a line, and offer it to the lists of its piece and its advertiser."""
    key = piece * _KEYS + owner + 1
    noise = _GUMBEL[int(hash_to_unit(key) * len(_GUMBEL))]
    # A line that outbids the price ranks above all that do not, however small its lead.
    rank = ratio * (1 + quota.blur * noise) + (ratio > 1 + settings.ACCEPTABLE_RESIDUAL)
    if ratio > quota.least_ratio and rank > lists.by_piece.rank[0, -1]:
        _insert(lists.by_piece, 0, rank, key)
    if owner != NOBODY and rank > lists.by_advertiser.rank[owner, -1]:
        _insert(lists.by_advertiser, owner, rank, key)
        least = min(lists.by_advertiser.rank[owner, -1] / (1 + quota.blur * _GUMBEL[-1]), quota.least_ratio)
        lists.entry[owner] = max(lists.entry[owner], least)


@bare_helper
def _insert(lists: Shortlists, row: int, rank: float, key: int) -> None:
    """Put a line in its place in one list, in which it outranks the last."""
    place = lists.rank.shape[1] - 1
    while place > 0 and lists.rank[row, place - 1] < rank:
        lists.rank[row, place], lists.key[row, place] = lists.rank[row, place - 1], lists.key[row, place - 1]
        place -= 1
    lists.rank[row, place], lists.key[row, place] = rank, key
