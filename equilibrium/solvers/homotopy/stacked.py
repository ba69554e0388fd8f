"""A shortcut for first price with one limit for each advertiser: stack all stretches' rows into one plain `Market`.

The interior-point method solves that for far more advertisers than the homotopy can.
"""

import numpy as np
from scipy import sparse

from equilibrium.answers.allocation import Shares
from equilibrium.markets.market import Market
from equilibrium.markets.table import Table, dense
from equilibrium.solvers.even_ties import with_even_ties
from equilibrium.solvers.homotopy.finish import Solution
from equilibrium.solvers.homotopy.subproblems import Subproblem
from equilibrium.solvers.interior_point.search import solve_exactly
from equilibrium.support.errors import SolveError

# Below this many advertisers, the homotopy is as quick, and needs no copy of the table for each stretch.
_MANY_ADVERTISERS = 200
MAX_STACKED_VALUES = 30_000_000


def can_stack(problem: Subproblem) -> bool:
    pieces = [inventory.pieces for inventory in problem.inventories]
    one_each = np.bincount(problem.limits.advertiser).max(initial=0) == 1
    suits = problem.model.auction.pays_own_bid and one_each and all(one.density is None for one in pieces)
    return suits and len(problem.tightest) > _MANY_ADVERTISERS and sum(one.size for one in pieces) <= MAX_STACKED_VALUES


def solve_stacked(problem: Subproblem) -> Solution:
    """A bounded advertiser enters as a quasilinear one with its values times its ceiling. So do the outside prices."""
    count, inventories = len(problem.ceilings), problem.inventories
    budgets, bounded = np.bincount(problem.limits.advertiser, problem.limits.amount, count), ~problem.unbounded
    scale = np.where(bounded, problem.ceilings, 1)
    tables = (one.pieces.left if sparse.issparse(one.pieces.left) else dense(one.pieces.left) for one in inventories)
    blocks = [sparse.csr_array(table) @ sparse.diags_array(scale * on) for table, on in zip(tables, problem.active)]
    values = sparse.vstack(blocks, format="csr")
    supply, reserves = np.hstack([(inventory.whole.supply, inventory.reserves) for inventory in inventories])
    if np.ptp(reserves):
        values = sparse.hstack([values, sparse.csr_array(reserves[:, None])], format="csr")
        budgets, bounded = np.append(budgets, 2 * supply @ reserves), np.append(bounded, True)
    utility = np.where(bounded, "quasilinear", "linear").tolist()
    reserve = 0 if np.ptp(reserves) else reserves[0]
    answer = solve_exactly(Market(budgets, Table(values, supply), utility=utility, reserve=reserve))
    if not answer.certificate.passed:
        raise SolveError("the stacked market missed its tolerance")
    answer = with_even_ties(answer)
    answer = with_even_ties(answer, outside=count) if np.ptp(reserves) else answer
    assert isinstance(answer.allocation, Shares)
    shares = sparse.csr_array(answer.allocation.shares[:, :count])
    edges = np.cumsum([0, *(len(inventory.reserves) for inventory in inventories)])
    multipliers = answer.multipliers[:count] * scale * problem.active
    return Solution(multipliers, [[Shares(shares[edges[s] : edges[s + 1]])] for s in range(len(inventories))])
