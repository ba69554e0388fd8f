"""The general model against closed forms, other methods, and the definition."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from equilibrium import Beta, InputError, Market, PiecewiseLinear, Table, assess, solve
from equilibrium.markets.timed import Limits
from equilibrium.timed_solving import solve_timed, totals_at
from scenarios import example_market
from tests.timed_markets import AUCTIONS, KINDS, draw, lines, timed
from tests.timed_optimality import check

OPPOSED = PiecewiseLinear.through([0, 1], [[0, 1], [1, 0]])
THREE = Market([1, 1, 1000], [[100, 1, 0], [1, 100, 0], [99, 99, 0], [100, 0, 100]], utility="quasilinear")


def near(expected, rel=1e-7):
    return pytest.approx(np.array(expected, float), rel=rel, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: f"{kind[0]}-{kind[1].__name__}-{kind[2]}")
def test_random_markets_meet_the_definition(kind):
    for seed in (100, 101, 102):
        model = draw(seed, *kind)
        answer = solve_timed(model)
        assert answer.certificate.passed and not answer.estimate
        check(model, answer)


def test_one_impression_is_shared_at_a_tie():
    answer = solve_timed(timed(Market([2, 100], [[10, 4]], utility="quasilinear")))
    assert answer.multipliers == near([0.4, 1], 1e-12) and answer.spend == near([2, 2])
    assert answer.allocation.shares.toarray() == near([[0.5, 0.5]])


def test_the_bundled_market_under_second_price():
    answer = solve_timed(timed(example_market()))
    assert answer.spend == near([450, 530.5, 500, 700, 590.4, 650, 400, 350], 2e-4)
    assert np.array_equal(answer.multipliers, solve_timed(timed(example_market())).multipliers)


def test_plain_first_price_is_the_papers_equilibrium():
    market = example_market().replace(features=Beta(2, 3))
    answer, paper = solve_timed(timed(market, "first-price", traffic=[1, 3])), solve(market)
    assert answer.multipliers == near(paper.multipliers) and answer.value == near(paper.value)


def test_under_first_price_a_target_is_a_ceiling():
    answer = solve_timed(timed(Market([3 / 16] * 2, OPPOSED), "first-price", targets=[0.25, 1]))
    assert answer.multipliers == near([0.25, 3**0.5 / 4]) and answer.spend == near([0.074760, 0.1875], 1e-5)


@pytest.mark.parametrize("seed", [56, 70])
def test_a_target_that_is_never_reached_lowers_nothing_where_limits_cross(seed):
    model = draw(seed, "first-price", lines, "timed")
    check(model, solve_timed(model))


def test_under_second_price_a_target_bounds_the_mean_cost():
    # The first two rows cost 0.4 for a value of 2, so a third of the last brings the mean to 0.3.
    market = Market([100, 100], [[1, 0], [1, 0], [1, 0.01]])
    answer = solve_timed(timed(market, targets=[0.3, 0.5], prices=[[0.1, 0.3, 0.9]]))
    assert answer.multipliers == near([0.9, 0.5]) and answer.value == near([7 / 3, 0])


@pytest.mark.parametrize("equilibrium", [(1, 0.01, 1), (0.01, 1, 1), (2 / 101, 2 / 101, 1)])
@pytest.mark.parametrize("error", [0, 0.03])
def test_a_start_finds_the_equilibrium_near_it(equilibrium, error):
    start = equilibrium * np.exp(error * np.random.default_rng(0).normal(size=3))
    assert solve_timed(timed(THREE), start).multipliers == near(equilibrium)


def test_a_start_may_have_gaps_and_change_over_time():
    model = draw(101, "second-price", KINDS[0][1], "timed")
    answer = solve_timed(model)
    start = answer.schedule.multipliers * 1.01 * (np.arange(model.market.count) > 0)
    assert solve_timed(model, start).spend == near(answer.spend, 1e-6)
    with pytest.raises(InputError, match="start: expected shape"):
        solve_timed(model, np.ones(99))


@pytest.mark.parametrize("rows", [50, 20_000])
def test_each_period_against_outside_prices_is_a_knapsack(rows):
    rng = np.random.default_rng(0)
    values, prices, budget = rng.random(rows), rng.integers(0, 200, (3, rows)), 10 * rows
    limits = [(0, s, s + 1, budget) for s in range(3)]
    market = Market([3 * budget], values[:, None], 3 * rows)
    answer = solve_timed(timed(market, traffic=[1] * 3, limits=limits, periods=range(3), prices=list(prices)))
    for won, price in zip(answer.schedule.value[:, 0], prices):
        order = np.argsort(price / values)
        assert won == near(np.interp(budget, np.cumsum(price[order]), np.cumsum(values[order])))


@pytest.mark.parametrize("auction", AUCTIONS)
def test_a_bid_equal_to_the_reserve_wins(auction):
    rich, poor = (Market([budget], [[0.7]], 10, "quasilinear", reserve=0.7) for budget in (100, 3.5))
    assert solve_timed(timed(rich, auction)).spend == near([7])
    answer = solve_timed(timed(poor.replace(valuations=[[2.3]]), auction))
    assert answer.spend == near([3.5]) and 0.7 <= answer.multipliers[0] * 2.3 < 0.7 + 1e-12


@pytest.mark.parametrize("valuations", [Table([[1, 1, 1], [3, 3, 3]]), PiecewiseLinear([0, 1], [[1]] * 3, [[3]] * 3)])
def test_unpaced_equals_share_equally(valuations):
    answer = solve_timed(timed(Market([9] * 3, valuations, 1, "quasilinear"), "gsp", positions=[1, 0.5]))
    assert answer.value == near([1] * 3) and answer.spend == near([1] * 3)


def test_who_cannot_spend_wins_all_it_values_and_is_marked():
    market = Market([100, 1, 0, 5], [[2, 3, 1, 0], [1, 0, 1, 0]], utility=["linear", "quasilinear", "linear", "linear"])
    answer = solve_timed(timed(market))
    assert answer.unspendable.tolist() == [True, False, False, False]
    assert answer.multipliers == near([3, 1, 0, 1]) and answer.spend == near([3, 0, 0, 0])


def test_daily_budgets_can_put_a_budget_out_of_reach():
    limits = [(0, 0, 2, 100), (0, 0, 1, 1), (0, 1, 2, 1)]
    answer = solve_timed(timed(Market([100], [[1]], 6), "first-price", traffic=[1, 2], limits=limits))
    assert answer.schedule.multipliers == near([[0.5], [0.25]]) and answer.multipliers == near([0.25])
    assert not answer.unspendable.any()


def test_the_multiplier_is_the_last_in_force():
    present, limits = [[1, 1], [0, 1], [0, 1]], [(0, 0, 3, 1), (1, 0, 3, 9), (1, 2, 3, 0)]
    model = timed(Market([1, 9], [[1, 1]], 3), "first-price", traffic=[1] * 3, present=present, limits=limits)
    answer = solve_timed(model)
    assert answer.schedule.multipliers == near([[5, 5], [0, 5], [0, 0]]) and answer.multipliers == near([5, 5])
    assert answer.schedule.wins == near([[0.2, 0.8], [0, 1], [0, 0]])


def test_envy_counts_bundles_won_while_absent():
    market = Market([1, 1], [[1, 1]], 4)
    schedule = solve_timed(timed(market, "first-price", traffic=[1, 3], present=[[1, 0], [0, 1]])).schedule
    assert schedule.envy == near([[0, 1], [2, 0]])


def test_estimates_set_the_bids_and_true_values_the_outcome():
    rng = np.random.default_rng(0)
    truth = rng.random((30, 3))
    model = timed(Market([2, 3, 4], truth * rng.lognormal(0, 0.5, truth.shape)), "first-price")
    answer = solve_timed(replace(model, stretches=(replace(model.stretches[0], true_values=truth),)))
    judged = assess(model.market.replace(valuations=truth), answer.allocation)
    assert answer.multipliers == near(solve(model.market).multipliers)
    assert answer.value == near(judged.value) and answer.schedule.envy[0] == near(judged.envy)


@pytest.mark.parametrize("auction", AUCTIONS)
def test_a_long_table_is_exact(auction):
    rng = np.random.default_rng(1)
    market = Market(rng.uniform(300, 1500, 4), rng.random((6_000, 4)), utility="quasilinear", reserve=0.3)
    model = timed(market, auction, traffic=[1, 2], present=[[1, 1, 1, 0], [1] * 4], targets=[0.5, 9, 9, 9])
    check(model, solve_timed(model))


def test_thirty_days_of_daily_budgets():
    rng, n = np.random.default_rng(0), 14
    market = Market(rng.uniform(0.3, 1, n), rng.random((15, n)), utility="quasilinear")
    limits = [(i, 0, 30, budget) for i, budget in enumerate(market.budgets)]
    limits += [(i, day, day + 1, budget / 28) for i, budget in enumerate(market.budgets) for day in range(30)]
    model = timed(market, traffic=rng.uniform(0.6, 1.4, 30), limits=limits)
    check(model, solve_timed(model))


def many_advertisers(auction):
    rng, n = np.random.default_rng(0), 1_100
    values = sparse.random_array((600, n), density=0.004, rng=rng)
    market = Market(rng.uniform(0.05, 0.4, n), values)
    options = {"traffic": [1, 2], "present": rng.random((2, n)) < 0.8, "prices": list(rng.random((2, 600)) / 3)}
    return timed(market, auction, targets=np.where(rng.random(n) < 0.3, 0.5, np.inf), **options)


def test_many_advertisers_are_solved_under_first_price():
    answer = solve_timed(model := many_advertisers("first-price"))
    assert answer.certificate.passed and answer.spend.sum() > 50
    allowed = np.minimum(model.market.budgets, model.targets.clip(0, 1e9) * answer.value)
    assert (answer.spend <= allowed * (1 + 1e-7)).all()


@pytest.mark.slow
def test_many_advertisers_are_otherwise_estimated_when_the_work_runs_out():
    answer = solve_timed(many_advertisers("second-price"))
    assert answer.estimate and answer.certificate.passed


def test_nobody_bids():
    model = timed(Market([1, 0], OPPOSED), "gsp", present=[[0, 1]])
    for empty in (model, replace(model, limits=Limits(*(column[1:] for column in model.limits)))):
        answer = solve_timed(empty)
        assert answer.certificate.passed and not answer.spend.any() and answer.multipliers.tolist() == [1, 0]


def test_progress_rises_to_the_end():
    shares = []
    solve_timed(timed(THREE), progress=lambda stage, share: shares.append(share))
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1)


def test_totals_at_given_multipliers():
    market = Market([1] * 3, [[4, 3, 1], [1, 2, 6]], reserve=1.5)
    model = timed(market, "gsp", traffic=[1, 1], positions=[1, 0.5], present=[[1, 1, 1], [0, 1, 1]])
    spend, value = totals_at(model, [1, 1, 0.5])
    assert 2 * spend == near([[3, 1.5, 2], [0, 2.25, 2]]) and 2 * value == near([[4, 2.5, 6], [0, 4, 6]])
    spend, value = totals_at(timed(Market([1, 1], OPPOSED)), [1, 1])
    assert spend == near([[1 / 8] * 2]) and value == near([[3 / 8] * 2])
