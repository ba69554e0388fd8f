"""The definition of an equilibrium over time, checked in plain NumPy and SciPy, with none of the solver's code."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from equilibrium import Table


def rows_of(stretch, multipliers, allocations, reserve, part):
    """A stretch as rows: values (m x n), supply, reserves, and the shares (m x n) of each slot.

    A table's shares are of the whole run's supply, of which the stretch has `part`.
    """
    market = stretch.market
    if isinstance(table := market.valuations, Table):
        values = table.values.toarray() if sparse.issparse(table.values) else table.values
        reserves = np.maximum(np.zeros(table.rows) if stretch.prices is None else stretch.prices, reserve)
        supply = table.supply * market.impressions / table.supply.sum()
        return values, supply, reserves, [one.shares.toarray() / part for one in allocations]
    lines = market.valuations
    cuts = [lines.knots, *(spans.ravel() for one in allocations for spans in one.intervals)]
    for k, (low, high) in enumerate(itertools.pairwise(lines.knots)):
        left, right = (np.r_[ends[:, k] * multipliers, reserve] for ends in (lines.left, lines.right))
        lead, trail = left[:, None] - left, right[:, None] - right
        cross = lead * trail < 0
        cuts.append(low + (high - low) * lead[cross] / (lead - trail)[cross])
    cuts = np.unique(np.concatenate(cuts))
    mass, moment = market.features.moments(cuts[:-1], cuts[1:])
    low, high, mass, moment = (column[mass > 0] for column in (cuts[:-1], cuts[1:], mass, moment))
    theta = np.minimum(low + moment / mass, np.nextafter(high, 0))
    shares = [
        np.array([((own[:, :1] <= low) & (high <= own[:, 1:])).sum(0) for own in one.intervals], float).T
        for one in allocations
    ]
    return lines(theta), mass * market.impressions, np.full(len(mass), reserve), shares


def check(model, answer, tolerance=2e-6):
    """Assert every condition, and that the answer's totals are those of its allocations."""
    schedule, n, weights = answer.schedule, model.market.count, [*model.auction.positions, 0]
    spend, value, totals = np.zeros((3, len(model.stretches), n))
    for s, stretch in enumerate(model.stretches):
        multipliers, part = schedule.multipliers[s], schedule.impressions[s] / schedule.impressions.sum()
        assert not multipliers[~stretch.present].any()
        values, supply, reserves, slots = rows_of(
            stretch, multipliers, schedule.allocations[s], model.market.reserve, part
        )
        bids, totals[s] = values * multipliers, supply @ values
        ranked = np.c_[-np.sort(-bids), np.zeros((len(bids), len(slots) + 1))]
        assert supply @ np.maximum(sum(slots) - 1, 0).sum(1) <= tolerance * supply.sum()
        for k, (position, shares) in enumerate(zip(weights, slots)):
            due = np.maximum(ranked[:, k], reserves)
            assert supply @ np.maximum(shares.sum(1) - 1, 0) <= tolerance * supply.sum()
            assert (supply @ (shares * abs(bids - due[:, None])) <= tolerance * supply @ bids).all()
            assert supply @ ((1 - shares.sum(1)) * (due - reserves)) <= tolerance * supply @ due
            below = np.maximum(ranked[:, 1:], reserves[:, None])
            price = bids if model.auction.format == "first-price" else below[:, [k]]
            if model.auction.format == "vcg":
                price = sum((weights[j] - weights[j + 1]) * below[:, [j]] for j in range(k, len(slots))) / position
            spend[s] += position * supply @ (shares * price)
            value[s] += position * supply @ (shares * values)
    np.testing.assert_allclose(schedule.spend, spend, rtol=tolerance, atol=1e-9 * spend.max())
    np.testing.assert_allclose(schedule.value, value, rtol=tolerance, atol=1e-9 * totals.max())
    for i, span in itertools.product(range(n), itertools.pairwise([*model.periods, len(spend)])):
        _check_advertiser(model, answer, i, np.arange(*span), spend[:, i], value[:, i], totals[:, i], tolerance)


def _check_advertiser(model, answer, i, period, spend, value, totals, tolerance):
    """No limit is passed, and duals of those that are reached explain the multipliers."""
    multipliers, target, reached = answer.schedule.multipliers[:, i], model.targets[i], []
    bidding = period[(totals[period] > 0) & (multipliers[period] > 0)]
    silent = {s for s in period if model.stretches[s].present[i] and multipliers[s] == 0}
    for _, first, end, amount in (limit for limit in zip(*model.limits) if limit[0] == i):
        assert spend[first:end].sum() <= amount * (1 + tolerance)
        silent -= set(range(first, end) if amount == 0 else ())
        if spend[first:end].sum() >= amount * (1 - tolerance):
            reached.append((first <= bidding) & (bidding < end))
    assert not silent
    if not len(bidding):
        return
    ceiling = 1 if model.market.quasilinear[i] else np.inf
    if np.isfinite(target):
        left, scale = target * value[period].sum() - spend[period].sum(), target * totals[period].sum()
        assert left >= -tolerance * scale
        if left <= tolerance * scale and multipliers[bidding].max() >= target * (1 - tolerance):
            reached.append(np.ones(len(bidding), bool))
    assert multipliers[bidding].max() <= ceiling
    if ceiling == np.inf:
        held = np.any([np.zeros(len(bidding), bool), *reached], axis=0)
        assert (value[bidding] >= (1 - tolerance) * model.auction.positions[0] * totals[bidding])[~held].all()
        assert held.all() or (answer.unspendable[i] and model.auction.format != "first-price")
        bidding, reached = bidding[held], [covers[held] for covers in reached]
    if len(bidding):
        # As in the dual of its best bundle, 1 / multiplier is 1 / ceiling plus the duals of the reached limits.
        own = multipliers[bidding]
        covers = np.array([np.zeros(len(bidding)), *reached], float).T * own[:, None]
        covers, wanted = covers / np.maximum(covers.max(0), 1e-300), 1 - own / ceiling
        assert (
            linprog(np.zeros(covers.shape[1]), np.r_[covers, -covers], np.r_[wanted, -wanted] + tolerance).status == 0
        )
