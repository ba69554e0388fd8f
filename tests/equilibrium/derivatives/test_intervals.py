"""Intervals against the known covariance, and against the markets that their samples came from."""

import numpy as np
import pytest
from scipy import sparse, stats

from benchmarks.common import random_market
from equilibrium import InputError, Market, PiecewiseLinear, Table, sampling_intervals, solve
from equilibrium.derivatives import intervals
from equilibrium.derivatives.winning_bids import WinningBids
from simulator import solve_reference
from tests import hard_markets

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OPPOSED = Market([3 / 16, 3 / 16], PiecewiseLinear.through([0, 1], [[0, 1], [1, 0]]))


def day_of(market, rows, seed=0):
    return market.with_rows(market.values(market.draw(np.random.default_rng(seed), rows)))


def covered(market, rows, seeds):
    truth = solve(market).multipliers
    bounds = np.array([sampling_intervals(solve(day_of(market, rows, seed))) for seed in seeds])
    return (bounds[..., 0] <= truth) & (truth <= bounds[..., 1])


def test_the_width_is_that_of_the_known_covariance():
    bounds = sampling_intervals(solve(day_of(OPPOSED, 10_000)))
    assert np.diff(bounds).ravel() == pytest.approx([2 * 1.96 * np.sqrt(0.10259 / 10_000)] * 2, rel=0.06)


@pytest.mark.slow
def test_coverage_with_a_reserve_and_mixed_utilities():
    lines = PiecewiseLinear.through([0, 0.5, 1], [[1, 0.3, 0], [0.2, 0.9, 0.2], [0, 0.4, 1.5]])
    market = Market([0.1, 0.15, 0.2], lines, utility=["linear", "quasilinear", "linear"], reserve=0.36)
    assert 0.93 <= covered(market, 400, range(250)).mean() <= 0.97


@pytest.mark.slow
def test_coverage_on_random_markets_whose_spend_bends_within_the_sampling_error():
    found = [covered(random_market(seed, 6, 5), 3000, [[seed, day] for day in range(25)]) for seed in (1, 2, 8)]
    assert 0.92 <= np.mean(found) <= 0.98


def test_merged_rows_keep_the_answer_and_its_response_to_budgets():
    rng = np.random.default_rng(0)
    day = day_of(random_market(8, 6, 5).replace(reserve=0.85), 3000)
    answer, reach = solve(day), 0.03
    merged = day.replace(valuations=intervals._merge_rows(WinningBids.of(answer), np.full(6, reach), 8, rng))
    assert merged.valuations.rows < 300
    assert solve(merged).multipliers == pytest.approx(answer.multipliers, rel=1e-6)
    for budgets in day.budgets * rng.uniform(0.95, 1.05, (5, 6)):
        short, whole = (solve(market.replace(budgets=budgets)).multipliers for market in (merged, day))
        assert short == pytest.approx(whole, rel=reach / 8)


def test_a_smooth_market_has_the_same_intervals_for_any_rng():
    answer = solve(day_of(OPPOSED, 10_000))
    assert (sampling_intervals(answer, rng=1) == sampling_intervals(answer, rng=2)).all()


@pytest.mark.parametrize("seed", range(4))
def test_more_advertisers_than_rows_have_intervals_around_the_answer(seed):
    answer = solve(day_of(hard_markets.identical(np.random.default_rng(seed)), 2))
    low, high = sampling_intervals(answer).T
    assert (low <= answer.multipliers).all() and (answer.multipliers <= high).all()


@pytest.mark.parametrize("seed", range(4))
def test_budgets_of_any_size_have_finite_intervals(seed):
    assert np.isfinite(sampling_intervals(solve(hard_markets.wild_table(np.random.default_rng(seed))))).all()


def test_one_advertiser_has_the_interval_of_a_mean():
    values = np.random.default_rng(0).uniform(1, 2, (2000, 1))
    low, high = stats.t.interval(0.95, 1999, values.mean(), stats.sem(values[:, 0]))
    assert sampling_intervals(solve(Market([2000], values)))[0] == pytest.approx([1 / high, 1 / low], rel=1e-4)


def test_whole_supplies_count_draws_unless_they_are_weights():
    values, supply = np.random.default_rng(0).uniform(1, 2, (500, 1)), np.full(500, 4)
    once, repeated = solve(Market([1], values, 1)), solve(Market([1], values.repeat(4, axis=0), 1))
    counted, weighted = (solve(Market([1], Table(values, own), 1)) for own in (supply, supply / 7))
    assert sampling_intervals(counted) == pytest.approx(sampling_intervals(repeated))
    assert sampling_intervals(counted, counts=False) == pytest.approx(sampling_intervals(once))
    assert sampling_intervals(weighted) == pytest.approx(sampling_intervals(once))


def test_sparse_and_dense_tables_agree_in_any_units():
    rng = np.random.default_rng(0)
    values, budgets = rng.random((400, 4)) * (rng.random((400, 4)) < 0.5), rng.uniform(1, 2, 4)
    bounds = sampling_intervals(solve(Market(budgets, values)))
    assert sampling_intervals(solve(Market(budgets, sparse.csr_array(values)))) == pytest.approx(bounds)
    assert sampling_intervals(solve(Market(budgets * 1e20, values * 1e-20))) == pytest.approx(bounds * 1e40)


def test_repeated_rows_are_resampled():
    """Two advertisers share the middle row, so both multipliers are the budgets over the mean of the highest values."""
    rows, counts = np.array([[3.0, 0], [1, 1], [0, 2]]), [100, 800, 100]
    market = Market([1, 1], rows.repeat(counts, axis=0), impressions=1)
    highest = market.valuations.values.max(1)
    expected = 2 / (highest.mean() + np.array([1.96, -1.96]) * stats.sem(highest))
    assert sampling_intervals(solve(market)) == pytest.approx(np.array([expected, expected]), rel=0.01)


def test_an_advertiser_at_its_ceiling_may_be_paced_in_truth():
    day = day_of(OPPOSED.replace(budgets=[1, 1], utility="quasilinear"), 400)
    spend = solve(day).spend
    bounds = sampling_intervals(solve(day.replace(budgets=spend * [1.01, 2])))
    assert 0.9 < bounds[0, 0] < 0.99 and bounds[0, 1] == 1 and bounds[1].tolist() == [1, 1]


def test_those_who_sit_out_have_no_error():
    values = np.c_[np.random.default_rng(0).random((50, 2)), np.zeros(50)]
    assert sampling_intervals(solve(Market([1, 0, 1], values)))[1:].tolist() == [[0, 0], [1, 1]]
    assert sampling_intervals(solve(Market([0, 0, 1], values))).tolist() == [[0, 0], [0, 0], [1, 1]]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: solve(OPPOSED), "needs a table"),
        (lambda: solve(Market([1], lambda theta: theta), samples=64), "`confidence` bounds"),
        (lambda: solve(Market([1], [[1.0]])), "one impression"),
        (lambda: solve_reference(day_of(OPPOSED, 10), "second-price"), "paper's setting"),
    ],
)
def test_what_is_no_sample_is_refused(answer, cause):
    with pytest.raises(InputError, match=cause):
        sampling_intervals(answer())
