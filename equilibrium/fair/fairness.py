"""Prices, envy, proportionality, welfare and efficiency of any allocation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from equilibrium.answers.allocation import NOBODY, Holdings, as_allocation, on_pieces, resolve, taken
from equilibrium.answers.certificate import Certificate, audit
from equilibrium.fair.trades import is_pareto_optimal
from equilibrium.markets.lazy import row_blocks
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces
from equilibrium.markets.table import dense
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import bare_kernel
from equilibrium.support.errors import InputError


def bundle_worth(pieces: Pieces, holdings: Holdings) -> Any:
    """[i, j]: i's value for j's holdings. It is sparse if the values are, and otherwise dense."""
    piece, advertiser, fraction = holdings
    count = pieces.left.shape[1]
    flat = pieces.left is pieces.right
    sides = [(pieces.left, 1.0)] if flat else [(pieces.left, 1 - pieces.centre), (pieces.right, pieces.centre)]
    worth = sparse.csr_array((count, count)) if sparse.issparse(pieces.left) else np.zeros((count, count))
    for ends, weight in sides:
        bundles = sparse.csr_array((fraction * (pieces.supply * weight)[piece], (piece, advertiser)), ends.shape)
        if sparse.issparse(ends):
            worth = worth + bundles.T.tocsr() @ ends
            continue
        for rows in row_blocks(*ends.shape):
            owners = np.unique((held := bundles[rows]).indices)
            worth[owners] += held[:, owners].T @ ends[rows]
    return worth.T


def envy_matrix(market: Market, worth: Any, spend: Floats) -> Any:
    """[i, j]: what i would gain from j's bundle, at what j paid, scaled by B_i / B_j; at least 0.

    `worth[i, j]` is i's value for j's bundle, dense or sparse. The result is a dense array, unless there are too many
    advertisers for a dense market.
    """
    if market.count > checks.MAX_DENSE_ADVERTISERS:
        return _sparse_envy_matrix(market, sparse.coo_array(worth), spend)
    gain = dense(worth) - np.outer(market.quasilinear, spend)
    own = gain.diagonal().copy()
    gain *= per_budget(market)
    gain *= market.budgets[:, None]
    gain -= own[:, None]
    gain[:, market.budgets == 0] = 0
    np.fill_diagonal(gain, 0)
    return np.maximum(gain, 0, out=gain)


def greatest_envy(market: Market, worth: Any, spend: Floats) -> Floats:
    """The largest in each row of `envy_matrix`, at a cost that follows the stored entries of a sparse `worth`."""
    if not sparse.issparse(worth):
        return envy_matrix(market, worth, spend).max(1)
    worth, gains = sparse.csc_array(worth), np.full(market.count, -np.inf)
    _raise_gains(worth.indptr, worth.indices, worth.data, spend, per_budget(market), market.quasilinear, gains)
    return envy_from_gains(market, gains, worth.diagonal(), spend)


def envy_from_gains(market: Market, gains: Floats, value: Floats, spend: Floats) -> Floats:
    """Each advertiser's greatest envy, given its `gains`: the most utility that it finds in a rival's bundle, divided
    by that rival's budget. They count only bundles that it values, and are minus infinity if there is none."""
    utility = value - market.quasilinear * spend
    if utility.min() < 0:
        rival = _lowest_spender(market, spend)
        cost = market.quasilinear * spend[rival] * per_budget(market)[rival]
        gains = np.maximum(gains, np.where(rival == NOBODY, -np.inf, -cost))
    scaled = np.multiply(gains, market.budgets, out=np.full(market.count, -np.inf), where=gains > -np.inf)
    return np.maximum(scaled - utility, 0)


def per_budget(market: Market) -> Floats:
    """One over each budget, or 0 for an advertiser without one, whom nobody envies."""
    return np.divide(1, market.budgets, out=np.zeros(market.count), where=market.budgets > 0)


def _lowest_spender(market: Market, spend: Floats) -> Ints:
    """For each advertiser, the rival that spent the least share of its budget, or NOBODY. An advertiser that has lost
    money may envy even a bundle that it does not value, and this rival's most of all."""
    use, rival = np.where(market.budgets > 0, spend * per_budget(market), np.inf), np.full(market.count, NOBODY)
    if use[least := use.argmin()] < np.inf:
        rival[:], use[least] = least, np.inf
        rival[least] = use.argmin() if use.min() < np.inf else NOBODY
    return rival


def _sparse_envy_matrix(market: Market, worth: Any, spend: Floats) -> Any:
    """Envy only of the bundles that an advertiser values, and of the lowest spender's. These include its greatest."""
    rival = _lowest_spender(market, spend)
    rivalled = np.flatnonzero(rival != NOBODY)
    pairs = np.r_[worth.row, rivalled], np.r_[worth.col, rival[rivalled]]
    envy = sparse.csr_array((np.r_[worth.data, np.zeros(len(rivalled))], pairs), worth.shape)
    i, j = np.repeat(np.arange(market.count), np.diff(envy.indptr)), envy.indices
    own = envy.diagonal() - market.quasilinear * spend
    gain = (envy.data - market.quasilinear[i] * spend[j]) * per_budget(market)[j] * market.budgets[i] - own[i]
    envy.data = np.maximum(gain, 0) * ((i != j) & (market.budgets[j] > 0))
    envy.eliminate_zeros()
    return envy


@bare_kernel
def _raise_gains(
    start: Ints, valuer: Ints, worth: Floats, spend: Floats, scale: Floats, quasilinear: Flags, gains: Floats
) -> None:
    """Compute `envy_from_gains`' gains from a sparse `worth`, whose column j is at start[j]:start[j + 1]."""
    for j in range(len(spend)):
        if scale[j] > 0:
            own, paid, weight = gains[j], spend[j], scale[j]
            for k in range(np.uint64(start[j]), np.uint64(start[j + 1])):
                i = np.uint64(valuer[k])
                gains[i] = max(gains[i], (worth[k] - quasilinear[i] * paid) * weight)
            gains[j] = own


def nash_welfare(market: Market, value: Floats, spend: Floats) -> float:
    """The budget-weighted geometric mean of what the bidders end with: value won, and for a quasilinear one the
    budget it kept. Counting that money keeps the mean above 0 when an unpaced advertiser's utility is 0."""
    bidders = market.bidders
    wealth = (value + market.quasilinear * (market.budgets - spend))[bidders]
    if not len(wealth) or wealth.min() <= 0:
        return 0.0
    return float(np.exp(np.average(np.log(wealth), weights=market.budgets[bidders])))


@dataclass(frozen=True, eq=False)
class Assessment:
    """How an allocation fares. `multipliers` are those it implies (budget over value), and set prices and spend.

    `proportional_share` is the utility of a budget-sized slice of every impression. `envy_matrix` is a
    dense array, or a SciPy sparse one beyond 5,000 advertisers.
    """

    multipliers: Floats
    spend: Floats
    value: Floats
    utility: Floats
    envy: Floats
    envy_matrix: Any
    proportional_share: Floats
    nash_welfare: float
    certificate: Certificate
    is_equilibrium: bool
    is_envy_free: bool
    is_proportional: bool
    is_pareto_optimal: bool


@checked
def assess(market: Market, allocation: Any, tolerance: float = 1e-6) -> Assessment:
    """Check an allocation: `Intervals` or a list of (low, high) pairs for each advertiser; for a table, `Shares` or
    an array of fractions; for several features, `Polytopes`. Verdicts allow a relative error of `tolerance`."""
    allocation = as_allocation(market, allocation)
    pieces, holdings = resolve(*on_pieces(market, allocation))
    worth = bundle_worth(pieces, holdings)
    value = worth.diagonal().copy()
    multipliers = market.implied_multipliers(value)
    certificate, *_ = audit(market, multipliers, allocation, tolerance)
    if certificate.overlap > tolerance:
        raise InputError(f"the allocation gives out some impressions twice (overlap {certificate.overlap:.2g})")
    spend = multipliers * value
    utility, envy = value - market.quasilinear * spend, greatest_envy(market, worth, spend)
    unsold = market.reserve * (pieces.supply @ (1 - taken(pieces, holdings)))
    slices = market.budgets / (market.budgets.sum() + unsold or 1)
    share = slices * (market.total_values - market.quasilinear * (spend.sum() + unsold))
    slack = tolerance * np.maximum(value, slices * market.total_values)
    return Assessment(
        multipliers=multipliers,
        spend=spend,
        value=value,
        utility=utility,
        envy=envy,
        envy_matrix=envy_matrix(market, worth, spend),
        proportional_share=share,
        nash_welfare=nash_welfare(market, value, spend),
        certificate=certificate,
        is_equilibrium=certificate.passed,
        is_envy_free=bool((envy <= slack).all()),
        is_proportional=bool((utility >= share - slack).all()),
        is_pareto_optimal=certificate.worst <= tolerance**2 or is_pareto_optimal(market, allocation, tolerance),
    )
