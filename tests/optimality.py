"""The optimality conditions in plain NumPy, sharing no code with the solvers or the certificate."""

import numpy as np
from scipy import sparse

from equilibrium import Table

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def as_rows(market, allocation):
    """Points of the market (values, m x n), their supply (m), and who gets what share of each (m x n)."""
    if isinstance(market.valuations, Table):
        table = market.valuations
        values = table.values.toarray() if sparse.issparse(table.values) else table.values
        return values, table.supply / table.supply.sum() * market.impressions, allocation.shares.toarray()
    lines = market.valuations
    cuts = np.unique(np.r_[lines.knots, market.features.breaks, np.concatenate(allocation.intervals).ravel()])
    low, width = cuts[:-1].repeat(len(NODES)), np.diff(cuts).repeat(len(NODES))
    offset = width * np.tile((NODES + 1) / 2, len(cuts) - 1)
    k = lines.knots.searchsorted(low, side="right") - 1
    along = ((low - lines.knots[k]) + offset) / np.diff(lines.knots)[k]
    # Each cell's nodes share a piece, so one product gives all their values.
    ends = np.stack([lines.left.T, lines.right.T], 1)[k[:: len(NODES)]]
    values = (np.c_[1 - along, along].reshape(-1, len(NODES), 2) @ ends).reshape(len(k), -1)
    supply = market.impressions * width * np.tile(WEIGHTS / 2, len(cuts) - 1) * market.features.density(low + offset)
    shares = [((own[:, :1] <= cuts[:-1]) & (cuts[:-1] < own[:, 1:])).sum(0) for own in allocation.intervals]
    return values, supply, np.array(shares, float).T.repeat(len(NODES), 0)


def assert_optimal(found, tolerance=1e-7):
    market, beta = found.market, found.multipliers
    values, supply, shares = as_rows(market, found.allocation)
    price = np.maximum((values * beta).max(1), market.reserve)
    value, cost = supply @ (shares * values), (supply * price) @ shares
    slack = tolerance * market.budgets
    may_save = (market.quasilinear & (beta == 1)) | (supply @ values == 0)
    assert (shares >= 0).all() and (shares.sum(1) <= 1 + tolerance).all(), "given out twice"
    assert (beta[market.quasilinear] <= 1).all(), "bids above value"
    assert (cost <= beta * value + slack).all(), "won without the highest bid"
    assert (cost <= market.budgets + slack).all(), "overspent"
    assert (may_save | (cost >= market.budgets - slack)).all(), "underspent"
    assert (supply * (price - market.reserve)) @ (1 - shares.sum(1)) <= slack.sum(), "unsold above the reserve"
    assert (abs(found.spend - cost) <= 2 * slack).all()
    assert (abs(found.value - value) * beta <= slack).all()
