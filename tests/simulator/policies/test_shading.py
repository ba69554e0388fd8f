"""`shading` against logged prices under first price, beside the best single multiplier in hindsight."""

import numpy as np
import pytest

from equilibrium import Market
from simulator import Campaign, Conditions, simulate


def log(seed, rows=50_000):
    rng = np.random.default_rng(seed)
    return rng.lognormal(4.5, 0.8, rows), rng.lognormal(4, 0.6, rows)


def replay(values, prices, budget, policy="shading", utility="linear", auction="first-price", **campaign):
    conditions = Conditions(prices=prices, campaigns=Campaign(**campaign))
    return simulate(
        Market([budget], values[:, None], utility=utility), policy, 1, auction=auction, conditions=conditions
    )


def best_single(values, prices, budget, quasilinear=False):
    order = np.argsort(prices / values)
    multipliers = (prices / values)[order]
    return (np.minimum(values[order].cumsum(), budget / multipliers) * (1 - quasilinear * multipliers)).max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("share", [1 / 2, 1 / 8, 1 / 20])
def test_it_wins_more_than_any_single_multiplier(seed, share):
    values, prices = log(seed)
    assert replay(values, prices, budget := share * prices.sum()).value[0] > 1.02 * best_single(values, prices, budget)


@pytest.mark.parametrize("share", [10, 1 / 4])
def test_a_quasilinear_advertiser_keeps_more(share):
    values, prices = log(3)
    run = replay(values, prices, budget := share * prices.sum(), utility="quasilinear")
    assert run.utility[0] > 1.05 * best_single(values, prices, budget, quasilinear=True)


def test_against_uniform_prices_and_with_money_to_spare_it_bids_half_its_value():
    run = replay(np.ones(50_000), np.random.default_rng(0).random(50_000), 1e6, utility="quasilinear")
    assert run.spend[0] / run.value[0] == pytest.approx(0.5, abs=0.03)


def test_it_keeps_a_target_copes_with_late_reports_and_has_no_unit():
    values, prices = log(4, 20_000)
    budget = prices.sum() / 4
    best = best_single(values, prices, budget)
    run = replay(values, prices, budget, target_cost=0.2, report_delay=2)
    assert 0.19 < run.spend[0] / run.value[0] <= 0.2 * (1 + 1e-12)
    assert replay(values, prices, budget, report_delay=0.5).value[0] > best
    assert all(
        replay(values * unit, prices / unit, budget / unit).value[0] > 1.02 * best * unit for unit in (1e-30, 1e30)
    )


def test_where_a_winner_does_not_pay_its_bid_it_is_predictive():
    runs = [replay(*log(5, 3000), 2e4, policy, auction="second-price") for policy in ("shading", "predictive")]
    assert np.array_equal(runs[0].trajectory.spend, runs[1].trajectory.spend)
