"""Ties under first price are shared evenly, and sold, as far as budgets allow."""

import numpy as np
import pytest
from scipy import sparse

from equilibrium import Market, PiecewiseLinear, Table, solve
from equilibrium.timed_solving import solve_timed
from tests.timed_markets import tied_lines, tied_table, timed


@pytest.mark.parametrize(
    ("budgets", "values", "reserve", "spend"),
    [
        ([1000], [0.05], 0.05, [500]),
        ([1e9], [0.05], 0.05, [500]),
        ([300], [0.05], 0.05, [300]),
        ([11_000, 1e6], [1, 1], 0, [5000, 5000]),
        ([4000, 1e6], [1, 1], 0, [4000, 6000]),
        ([1000, 1e6, 1e4], [1, 1, 1], 1, [1000, 4500, 4500]),
        ([8000, 1e6, 1e4], [3, 1, 1], 0.5, [8000, 1000, 1000]),
    ],
)
@pytest.mark.parametrize("sloping", [False, True])
def test_one_keyword(budgets, values, reserve, spend, sloping):
    ends = np.outer(values, [1, 1] if reserve else [0.5, 1.5])
    valuations = PiecewiseLinear.through([0, 1], ends) if sloping else [values]
    assert solve(Market(budgets, valuations, 10_000, "quasilinear", reserve=reserve)).spend == pytest.approx(spend)


@pytest.mark.parametrize("valuations", [tied_table, tied_lines])
def test_the_shares_are_those_of_the_smoothed_auction(valuations):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        own = valuations(rng, count := rng.integers(2, 9))
        utility = np.where(rng.random(count) < 0.8, "quasilinear", "linear").tolist()
        market = Market(rng.choice([0.07, 0.3, 9], count), own, 1, utility, reserve=rng.choice([0, 1]))
        assert solve(market).spend == pytest.approx(solve_timed(timed(market, "first-price")).spend, abs=1e-6), seed


@pytest.mark.parametrize("outside", [False, True])
def test_among_many_advertisers_idle_money_changes_nothing(outside):
    rng, count, rows = np.random.default_rng(0), 1200, 4000
    bidders = (
        rng.integers(count, size=(rows, 1)) + rng.permuted(np.tile(np.arange(30), (rows, 1)), axis=1)[:, :4]
    ) % count
    bids = sparse.csr_array((rng.integers(1, 4, count)[bidders].ravel(), (np.arange(rows).repeat(4), bidders.ravel())))
    market = Market(rng.choice([1.3, 4.7, 400], count), Table(bids), utility="quasilinear", reserve=1)
    prices = [rng.integers(1, 4, rows)] if outside else None
    first, second = (
        solve_timed(timed(market.replace(budgets=budgets), "first-price", prices=prices))
        for budgets in (market.budgets, np.where(market.budgets > 99, rng.uniform(400, 9999, count), market.budgets))
    )
    assert first.spend == pytest.approx(second.spend, abs=1e-6)
    ample = (bids[:, market.budgets > 99].max(1).toarray().ravel() >= (prices[0] if outside else 1)).nonzero()
    assert first.allocation.shares.sum(1)[ample] == pytest.approx(1)
