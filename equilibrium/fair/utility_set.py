"""The set of values that the advertisers can win at once: the paper's feasible utilities, U."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from equilibrium.answers.ranking import Cells, Inventory
from equilibrium.markets.market import Market
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats
from equilibrium.support.errors import InputError, SolveError

MAX_CELLS = 200_000


@checked
def is_feasible(market: Market, values: ArrayLike, tolerance: float = 1e-6) -> bool:
    """Whether some allocation gives each advertiser its entry of `values`, less a relative `tolerance`.

    A linear program over whole pieces finds a multiple of `values` that is feasible. Its duals, as multipliers,
    bound that multiple from above, and say where to cut the pieces for a closer look.
    """
    from scipy.optimize import linprog

    values = checks.numbers("values", values, 1)
    if len(values) != market.count:
        raise InputError(f"values: expected {market.count}, not {len(values)}")
    wanted = values > 0
    if not wanted.any() or (values * (1 - tolerance) > market.total_values).any():
        return not wanted.any()
    pieces, weights = market.pieces(), np.zeros(market.count)
    checks.within("is_feasible", len(pieces.supply) * market.count, MAX_CELLS, "advertisers x pieces")
    for _ in range(100):
        worth = pieces.worth()[:, wanted] / values[wanted]
        (count, n), (piece, advertiser) = worth.shape, worth.nonzero()
        share = np.arange(len(piece))
        gets = sparse.coo_array((-worth[piece, advertiser], (advertiser, share)), (n, len(share)))
        uses = sparse.coo_array((np.ones(len(share)), (piece, share)), (count, len(share)))
        rows = sparse.block_array([[gets, np.ones((n, 1))], [uses, None]])
        found = linprog(np.r_[np.zeros(len(share)), -1], rows, np.r_[np.zeros(n), np.ones(count)])
        if not found.success:
            break
        if -found.fun >= 1 - tolerance:
            return True
        weights[wanted] = np.maximum(-found.ineqlin.marginals[:n], 0) / values[wanted]
        pieces = market.pieces(Inventory(pieces, 1.0, Cells.whole(pieces, 0), market.total_values).cuts(weights, 1))
        if (pieces.worth() * weights).max(1).sum() < (1 - tolerance / 2) * (weights @ values):
            return False
    raise SolveError("could not decide feasibility; try a larger tolerance")


@checked
def pareto_frontier(market: Market, points: int = 200) -> Floats:
    """Pairs of values on the frontier of a market of two advertisers, by rising value of the first.

    Each maximises a weighted sum. The weights are `points` even steps, and those at which the frontier has a corner.
    """
    if market.count != 2:
        raise InputError(f"the frontier is drawn for 2 advertisers, not {market.count}")
    pieces = market.pieces().in_memory()
    scale = 1 / np.where(market.total_values > 0, market.total_values, 1)
    if not pieces.flat:
        ends = np.r_[pieces.left, pieces.right] * scale
        steps = np.linspace(0, np.pi / 2, checks.whole("points", points, 2, 100_000))
        angles = np.unique(np.r_[steps, np.arctan2(ends[:, 0], ends[:, 1])])
        # The first wins where cos(angle) v_1 > sin(angle) v_2, which on a piece changes at one point at most.
        lead = ends @ [np.cos(angles), -np.sin(angles)]
        low, high = np.split(lead, 2)
        k, j = np.nonzero(low * high < 0)
        along = low[k, j] / (low[k, j] - high[k, j])
        pieces = market.pieces(np.minimum(pieces.knots[k] + np.diff(pieces.knots)[k] * along, 1))
    worth = pieces.worth()
    worth = worth[np.argsort(np.arctan2(worth[:, 1] * scale[1], worth[:, 0] * scale[0]), kind="stable")]
    pairs = np.c_[np.r_[0, np.cumsum(worth[:, 0])], np.r_[np.cumsum(worth[::-1, 1])[::-1], 0]]
    # Impressions that only one of the two values always go to that one.
    first = np.flatnonzero(pairs[:, 1] == pairs[0, 1])[-1]
    return pairs[first : max(first, np.flatnonzero(pairs[:, 0] == pairs[-1, 0])[0]) + 1]
