"""Share the ties of a first-price answer as the exchange would: evenly, and without leaving any unsold, if budgets
allow.

The convex program fixes the multipliers, but not who gets an impression on which unpaced bids tie with each other or
with the reserve. This picks the shares that the homotopy's smoothing tends to. Each bidder's log bid has an
infinitesimal offset, each kind of tie has a threshold, and a share is the logistic function of their difference. These
minimise a convex function, whose Hessian is that of a resistor network between bidders and kinds of tie.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from equilibrium.answers.allocation import Allocation, Holdings, resolve
from equilibrium.answers.ranking import Cells, Inventory
from equilibrium.answers.result import Equilibrium, conclude
from equilibrium.answers.ties import TIED, Ties, ties_on
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces
from equilibrium.solvers.homotopy.slot_allocation import SlotShares, lay_out_slots
from equilibrium.solvers.homotopy.soft_auction import RESERVE_SHIFT
from equilibrium.solvers.interior_point.laplacian import Network, factorise
from equilibrium.support.checks import Flags, Floats, Ints

# Bids tie, and budgets are met, to within this share: a thousandth of the certificate's tolerance. An answer that is
# less exact is allowed this many times its own residual.
_RESIDUAL, _HEADROOM = 1e-10, 10
# Over a longer step than this the logistic function is too far from its tangent for Newton's method to gain.
_LONGEST_STEP = 2.0
# An offset takes some 25 steps to fall to the seller's, and as many again to give up a tie altogether.
_MOST_STEPS = 500


class _Contest(NamedTuple):
    """`bidder[e]` contends for the ties of `kind[e]`, which cost `stake[e]` in all. The seller is the last bidder.

    A bidder spends its `room` on ties, or at most that if it is `unpaced`. Its `budget` is the scale of its errors.
    """

    kind: Ints
    bidder: Ints
    stake: Floats
    room: Floats
    budget: Floats
    unpaced: Flags


def with_even_ties(answer: Equilibrium, outside: int | None = None) -> Equilibrium:
    """The answer with its ties shared evenly. Advertiser `outside` stands for outside prices, and loses ties."""
    market, seller = answer.market, answer.market.count
    within = float(np.clip(_HEADROOM * answer.certificate.worst, _RESIDUAL, TIED))
    unpaced = np.r_[market.quasilinear & market.bidders & (answer.multipliers >= 1 - within), market.reserve > 0]
    if unpaced.sum() < 2:
        return answer
    pieces, held = resolve(market, answer.allocation)
    multipliers = np.where(unpaced[:-1], 1, answer.multipliers)
    ties = ties_on(pieces, market.reserve, multipliers, 1, 0, within)
    money = pieces.supply[ties.cell] * ties.price
    tie, bidder = _open_to_choice(ties, unpaced, money > 0)
    if not len(tie):
        return answer
    chosen, kind = np.unique(tie), np.unique(ties.kind[tie], return_inverse=True)[1]
    moved = np.isin(held.piece, ties.cell[chosen])
    cost = held.fraction[moved] * money[ties.cell.searchsorted(held.piece[moved])]
    unspent = unpaced[:-1] * np.maximum(market.budgets - answer.spend, 0)
    room = np.bincount(held.advertiser[moved], cost, seller) + unspent
    pairs, pair = np.unique(kind * (seller + 1) + bidder, return_inverse=True)
    stakes, count = np.bincount(pair, money[tie]).astype(float), seller + 1
    contest = _Contest(pairs // count, pairs % count, stakes, np.append(room, 0), np.append(market.budgets, 1), unpaced)
    share = _shares(contest, [seller] if outside is None else [seller, outside], within)[pair]
    new, sold = Holdings(ties.cell[tie], bidder, share), (bidder != seller) & (share > 0)
    held = Holdings._make(np.r_[old[~moved], own[sold]] for old, own in zip(held, new))
    same = (np.diff(ties.cell[chosen]) == 1) & (np.diff(ties.kind[chosen]) == 0)
    allocation = _lay_out(market, pieces, held, ties.cell[chosen][1:][same])
    even = conclude(market, answer.method, multipliers, allocation, answer.certificate.tolerance)
    return even if even.certificate.passed else answer


def _open_to_choice(ties: Ties, unpaced: Flags, sold: Flags) -> tuple[Ints, Ints]:
    """Pairs of a tie and a contender, the seller included, in the groups of ties that connect two unpaced bidders.

    In any other group the budgets fix the shares.
    """
    offered, size = np.unique(ties.tie[ties.at_reserve]), len(unpaced) + len(ties.cell)
    tie, bidder = np.r_[ties.tie, offered], np.r_[ties.advertiser, np.full(len(offered), len(unpaced) - 1)]
    _, group = connected_components(sparse.coo_array((np.ones(len(tie)), (bidder, len(unpaced) + tie)), (size, size)))
    kept = (np.bincount(group[: len(unpaced)], unpaced) > 1)[group[bidder]] & sold[tie]
    return tie[kept], bidder[kept]


def _lay_out(market: Market, pieces: Pieces, held: Holdings, repeating: Ints) -> Allocation:
    """Lay out the holdings. Each `repeating` piece is shared like the one before, and joins it to save intervals."""
    if pieces.density is not None:
        knots, pieces = pieces.knots, market.pieces(np.delete(pieces.knots, repeating))
        held = Holdings._make(column[np.isin(knots[held.piece], pieces.knots)] for column in held)
        held = held._replace(piece=pieces.knots.searchsorted(knots[held.piece]))
    cells, order = Cells.whole(pieces, market.reserve), np.argsort(held.piece, kind="stable")
    shares = SlotShares(held.piece[order], np.zeros(len(order), int), held.advertiser[order], held.fraction[order])
    return lay_out_slots(Inventory(pieces, 1.0, cells, market.total_values), pieces.knots, cells, shares, 1)[0]


def _shares(contest: _Contest, sellers: list[int], within: float) -> Floats:
    """Each contender's share of its kind of tie, by damped Newton steps on the offsets and thresholds together."""
    bidders, bidder = np.unique(contest.bidder, return_inverse=True)
    yields, kind, stake = np.isin(bidders, sellers), len(bidders) + contest.kind, contest.stake
    money = stake[np.unique(kind, return_index=True)[1]]
    scale, wanted, size = (np.r_[contest.budget[bidders], money], np.r_[contest.room[bidders], -money], kind.max() + 1)
    unpaced, fixed = np.pad([contest.unpaced[bidders], yields], ((0, 0), (0, len(money))))
    offset = np.r_[-2 * RESERVE_SHIFT * yields, np.log(np.bincount(contest.kind))]
    for _ in range(_MOST_STEPS):
        lead = offset[bidder] - offset[kind]
        share = special.expit(lead)
        short = wanted - np.bincount(bidder, stake * share, size) + np.bincount(kind, stake * share, size)
        still = fixed | (unpaced & (offset >= 0) & (short >= 0))
        short[still] = 0
        if (abs(short) <= within * scale).all():
            break
        conductance, moves = stake * share * special.expit(-lead), ~still[bidder]
        # Conductance to ground damps the step, and this much keeps it within `_LONGEST_STEP`.
        error = np.maximum(abs(short), within * scale / 100)
        ground = error / _LONGEST_STEP + np.bincount(kind, conductance * ~moves, size)
        network = Network(bidder[moves], kind[moves], conductance[moves], ground)
        offset += factorise(network).solve(short, error / 10)
        offset[unpaced] = np.minimum(offset[unpaced], 0)
    share[yields[bidder] & (share < _RESIDUAL)] = 0
    return share / np.bincount(contest.kind, share)[contest.kind]
