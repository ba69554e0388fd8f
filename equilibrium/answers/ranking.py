"""What a stretch has for sale, the order of the highest bids on it, and where along θ that order changes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import NOBODY
from equilibrium.markets.pieces import Lines, Pieces, mass_and_centre
from equilibrium.markets.timed import TimedMarket
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import inline, kernel


class Cells(NamedTuple):
    """Parts of pieces, each auctioned as if all its impressions were at its mean, `along` its piece from 0 to 1."""

    piece: Ints
    along: Floats
    supply: Floats
    reserve: Floats

    @classmethod
    def whole(cls, pieces: Pieces, reserves: Floats | float) -> "Cells":
        """One cell for each piece."""
        count = len(pieces.supply)
        return cls(np.arange(count), np.array(pieces.centre), np.array(pieces.supply), np.full(count, reserves, float))


@dataclass(frozen=True, eq=False)
class Inventory:
    """What a stretch has for sale: `scale` times the supply of `pieces`, which other stretches may share.

    `whole` has one cell for each piece, and `totals` is what everything is worth to each advertiser.
    """

    pieces: Pieces
    scale: float
    whole: Cells
    totals: Floats

    @property
    def reserves(self) -> Floats:
        return self.whole.reserve

    def cuts(self, multipliers: Floats, depth: int, ratios: Floats | None = None) -> Floats:
        """The knots, and each θ at which the order of the `depth` highest bids changes, the reserve among them.

        With `ratios`, also each θ at which one of those bids is such a multiple of the next.
        """
        pieces, ratios = self.pieces, np.empty(0) if ratios is None else ratios
        if pieces.flat:
            return pieces.knots
        room = 64 * len(pieces.knots) * (len(ratios) + 1)
        arguments = pieces.lines, np.array(pieces.knots), self.reserves, multipliers, depth, ratios
        while (found := _sweep(*arguments, out := np.empty(room))) > room:
            room = found
        return np.unique(np.concatenate([pieces.knots, out[:found]]))

    def cells(self, cuts: Floats) -> Cells:
        """The cells between sorted `cuts`, which include the knots."""
        pieces, knots = self.pieces, self.pieces.knots
        if pieces.density is None or len(cuts) == len(knots):
            return self.whole
        low, width = cuts[:-1], cuts[1:] - cuts[:-1]
        piece = knots.searchsorted(low, side="right") - 1
        length = (knots[1:] - knots[:-1])[piece]
        if pieces.curved:
            mass, centre = mass_and_centre(pieces.density, low, cuts[1:])
            supply = mass * pieces.supply.sum()
        else:
            supply, centre = pieces.supply[piece] * width / length, np.full(len(low), 0.5)
        return Cells(piece, (low - knots[piece] + centre * width) / length, supply * self.scale, self.reserves[piece])

    def values(self, cells: Cells, cell: Ints, advertiser: Ints) -> Floats:
        """The value per impression, for pairs of a cell and an advertiser."""
        pieces, piece = self.pieces, cells.piece[cell]
        if pieces.density is None or not len(cell):
            return pieces.mean_value(piece, advertiser)
        left = pieces.left[piece, advertiser]
        return left + cells.along[cell] * (pieces.right[piece, advertiser] - left)


def inventories(model: TimedMarket) -> list[Inventory]:
    """The inventory of each stretch. Stretches with the same valuations and features share their pieces."""
    shared: dict[tuple[int, int], tuple[Pieces, float, Cells, Floats]] = {}
    found = []
    for stretch in model.stretches:
        market = stretch.market
        key = id(market.valuations), id(market.features) if callable(market.valuations) else 0
        if key not in shared:
            pieces = market.pieces()
            shared[key] = pieces, market.impressions, Cells.whole(pieces, model.market.reserve), pieces.totals()
        pieces, impressions, whole, totals = shared[key]
        scale = market.impressions / impressions
        reserves = whole.reserve if stretch.prices is None else np.asarray(stretch.reserves)
        cells = whole._replace(supply=whole.supply * scale, reserve=reserves)
        found.append(Inventory(pieces, scale, cells, totals * scale))
    return found


@inline
def bidder_of(lines: Lines, line: int, first: int) -> int:
    """The advertiser of a line, in the piece whose lines begin at `first`."""
    return np.int64(lines.advertiser[line]) if len(lines.advertiser) else line - first  # type: ignore[return-value]


@inline
def value_at(lines: Lines, line: int, along: float) -> float:
    """A line's value at a point `along` its piece. This form is exact on flat pieces, where ties must stay ties."""
    return lines.left[line] + along * (lines.right[line] - lines.left[line])


@kernel
def highest_bids(lines: Lines, cells: Cells, multipliers: Floats, depth: int) -> tuple[Ints, Floats]:
    """The `depth` highest bidders on each cell and their bids (cells x depth), or NOBODY and 0."""
    bidders, bids = np.empty((len(cells.piece), depth), np.int64), np.empty((len(cells.piece), depth))
    for c in range(len(cells.piece)):
        for rank in range(depth):
            bidders[c, rank], bids[c, rank] = NOBODY, 0.0
        first = lines.start[cells.piece[c]]
        for line in range(first, lines.start[cells.piece[c] + 1]):
            i = bidder_of(lines, line, first)
            bid, rank = multipliers[i] * value_at(lines, line, cells.along[c]), depth - 1
            if bid > bids[c, rank]:
                while rank > 0 and bid > bids[c, rank - 1]:
                    bidders[c, rank], bids[c, rank] = bidders[c, rank - 1], bids[c, rank - 1]
                    rank -= 1
                bidders[c, rank], bids[c, rank] = i, bid
    return bidders, bids


@kernel
def _sweep(
    lines: Lines, knots: Floats, reserves: Floats, multipliers: Floats, depth: int, ratios: Floats, out: Floats
) -> int:
    """Find `Inventory.cuts` by a sweep line. Write as many as fit to `out`, and return how many there are.

    The top bids are kept sorted as θ rises. A bid only passes one of a lower slope, so rounding cannot cause a loop.
    """
    left, slope = np.empty(len(multipliers) + 1), np.empty(len(multipliers) + 1)
    found = 0
    for k in range(len(reserves)):
        count = _bid_lines(lines, k, multipliers, reserves[k], left, slope)
        ranks = min(depth, count)
        for rank in range(ranks):
            for j in range(rank + 1, count):
                if left[j] > left[rank] or (left[j] == left[rank] and slope[j] > slope[rank]):
                    left[j], left[rank], slope[j], slope[rank] = left[rank], left[j], slope[rank], slope[j]
        low = 0.0
        while low < 1:
            high, upper, lower = 1.0, 0, 0
            for j in range(1, count):
                above = min(j, ranks) - 1
                lead, gain = left[above] - left[j], slope[j] - slope[above]
                if gain > 0 and lead < high * gain:
                    high, upper, lower = lead / gain, above, j
            high = max(high, low)
            # If the last two ranks are nearly parallel, a lower bid can come close to both, so all bids are checked.
            for j in range(1, count if ranks > 1 and _alike(left, slope, ranks - 2, ranks - 1) else ranks):
                above = min(j, ranks) - 1
                for ratio in ratios:
                    at = (left[above] - ratio * left[j]) / (ratio * slope[j] - slope[above])
                    if low < at < high:
                        found = _record(out, found, knots, k, at)
            if low < high < 1:
                found = _record(out, found, knots, k, high)
            left[upper], left[lower], slope[upper], slope[lower] = left[lower], left[upper], slope[lower], slope[upper]
            low = high
    return found


@inline
def _bid_lines(lines: Lines, piece: int, multipliers: Floats, reserve: float, left: Floats, slope: Floats) -> int:
    """Write the piece's bids that are not 0 throughout, and the reserve. Return how many there are."""
    left[0], slope[0] = reserve, 0.0
    count, first = 1 if reserve > 0 else 0, lines.start[piece]
    for line in range(first, lines.start[piece + 1]):
        multiplier = multipliers[bidder_of(lines, line, first)]
        left[count], slope[count] = multiplier * lines.left[line], multiplier * (lines.right[line] - lines.left[line])
        if left[count] > 0 or slope[count] > 0:
            count += 1
    return count


@inline
def _alike(left: Floats, slope: Floats, one: int, other: int) -> bool:
    """Whether the ratio of two bids changes by less than about a twentieth along the piece."""
    turn = abs(left[one] * slope[other] - left[other] * slope[one])
    return 20 * turn < (left[one] + slope[one] / 2) * (left[other] + slope[other] / 2)


@inline
def _record(out: Floats, found: int, knots: Floats, piece: int, along: float) -> int:
    if found < len(out):
        out[found] = min(knots[piece] + along * (knots[piece + 1] - knots[piece]), knots[piece + 1])
    return found + 1
