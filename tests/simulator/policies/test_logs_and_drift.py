"""`predictive` and `sda` against logged prices and changing values, beside the best multiplier in hindsight."""

from dataclasses import replace

import numpy as np
import pytest

from equilibrium import Market
from simulator import Auction, Campaign, Conditions, simulate, solve_reference
from simulator.policies.predictive import Predictive
from simulator.policies.sda import Sda

FIRST, SECOND = "first-price", "second-price"


def bidding_log(seed, rows=48_000):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(-4, 0.7, rows)
    return values, np.ceil(rng.lognormal(4, 0.65, rows) * (values / values.mean()) ** (seed % 2 / 2))


def best_value(values, prices, budget, auction):
    order = np.argsort(prices / values)
    won = values[order].cumsum()
    return np.interp(budget, won * (prices / values)[order] if auction == FIRST else prices[order].cumsum(), won)


def replay(values, prices, share, auction, periods=1, hours=None, policy="predictive", **campaign):
    """The run, and its value over that of each period's best multiplier."""
    budget, hours = share * prices.sum() / periods, hours or 24 * periods
    times, starts = (np.linspace(0, hours, count, endpoint=False) for count in (len(values), periods))
    conditions = Conditions(hours, times=times, prices=prices, periods=starts, campaigns=Campaign(**campaign))
    run = simulate(Market([budget], values[:, None]), policy, 1, auction=auction, conditions=conditions)
    parts = zip(np.split(values, periods), np.split(prices, periods))
    return run, run.value[0] / sum(best_value(*part, budget, auction) for part in parts)


@pytest.mark.parametrize("share", [1 / 2, 1 / 8, 1 / 40])
@pytest.mark.parametrize(("rows", "periods"), [(48_000, 1), (48_000, 6), (3000, 1)])
def test_it_finds_the_first_price_multiplier_of_a_log(share, rows, periods):
    assert min(replay(*bidding_log(seed, rows), share, FIRST, periods)[1] for seed in range(4)) > 0.95


@pytest.mark.parametrize("share", [1 / 2, 1 / 8, 1 / 40])
@pytest.mark.parametrize("periods", [1, 6])
def test_it_finds_the_second_price_multiplier_from_late_reports(share, periods):
    assert min(replay(*bidding_log(seed), share, SECOND, periods, report_delay=1)[1] for seed in range(4)) > 0.92


@pytest.mark.parametrize("auction", [FIRST, SECOND])
@pytest.mark.parametrize(("policy", "goal"), [("predictive", 0.85), ("sda", 0.5)])
def test_a_tiny_budget_bids_past_the_briefs_bounds(policy, goal, auction):
    assert replay(*bidding_log(1), 1 / 4000, auction, policy=policy)[1] > goal


@pytest.mark.parametrize("campaign", [{}, {"report_delay": 3}, {"start": 6}, {"target_cost": 1500}])
@pytest.mark.parametrize("share", [1 / 2, 1 / 300])
def test_sda_keeps_its_box_where_it_wins(share, campaign):
    class Boxed(Sda):
        def start(self, brief):
            return super().start(replace(brief, outside_bidders=False))

    runs = [replay(*bidding_log(1, 3000), share, FIRST, policy=one, **campaign)[0] for one in (Sda, Boxed)]
    np.testing.assert_array_equal(*(run.trajectory.multipliers for run in runs))


def test_sdas_box_never_grows_past_a_target():
    run, _ = replay(*bidding_log(1), 1 / 4000, FIRST, policy="sda", target_cost=300)
    assert run.trajectory.multipliers.max() == 300


@pytest.mark.parametrize("error", [0.5, 2])
def test_a_wrong_mean_value_costs_little(error):
    class Misled(Predictive):
        def start(self, brief):
            scaled = {"mean_value": brief.mean_value * error, "lower": brief.lower / error}
            return super().start(replace(brief, **scaled))

    assert replay(*bidding_log(1, 6000), 1 / 8, FIRST, policy=Misled)[1] > 0.97


def test_a_huge_total_beside_daily_budgets_changes_nothing():
    values, prices = bidding_log(1)
    conditions = Conditions(96, prices=prices, campaigns=Campaign(daily_budget=prices.sum() / 32))
    run = simulate(Market([1e15], values[:, None]), "predictive", 1, conditions=conditions)
    assert run.value[0] > 0.98 * best_value(values, prices, prices.sum() / 8, FIRST)


@pytest.mark.parametrize(("periods", "hours"), [(6, 144), (1, 144), (6, 60)])
@pytest.mark.parametrize("changing", ["values", "prices"])
def test_later_days_hold_one_multiplier_through_a_pattern(changing, periods, hours):
    (values, prices), wave = bidding_log(1), np.exp(np.sin(np.arange(48_000) * np.pi / 4000) / 2)
    log = (values * wave, prices) if changing == "values" else (values, prices * wave)
    run, share = replay(*log, 1 / 8, SECOND, periods, hours)
    path = run.trajectory
    fifth_day = np.log(path.multipliers[(path.impressions > 32_000) & (path.impressions < 39_500)])
    assert share > 0.98 and fifth_day.std() < 0.1


def test_changes_that_do_not_repeat_leave_it_near_an_even_plan():
    values, prices = bidding_log(1)
    prices *= np.random.default_rng(0).lognormal(0, 0.35, 48).repeat(1000)
    parts = zip(np.split(values, 48), np.split(prices, 48))
    even = sum(best_value(*part, prices.sum() / 8 / 48, SECOND) for part in parts)
    assert replay(values, prices, 1 / 8, SECOND, 6)[0].value[0] > 0.99 * even


def test_among_drifting_rivals_it_scores_near_the_reference():
    rng, count = np.random.default_rng(1), 12
    means = rng.lognormal(0, 0.45, (6, count)).repeat(4000, axis=0)
    market = Market(rng.uniform(2500, 7500, count), means * rng.gamma(4, 0.25, means.shape))
    targets, auction = rng.uniform(0.7, 1.5, count), Auction("gsp", [1, 0.8, 0.48])
    conditions = Conditions(campaigns={name: Campaign(target_cost=one) for name, one in zip(market.names, targets)})
    run = simulate(market, "predictive", 1, auction=auction, conditions=conditions)
    reference = solve_reference(market, auction, conditions)
    assert (run.spend <= targets * run.value).all()
    assert run.value.sum() > 0.93 * reference.value.sum() and run.spend.sum() > 0.95 * reference.spend.sum()


def test_a_rise_in_everyones_values_does_not_drain_the_budgets():
    rng = np.random.default_rng(1)
    values = rng.gamma(4, 0.25, (20_000, 8)) * np.repeat([1, 2], 10_000)[:, None]
    run = simulate(Market(np.full(8, 1000), values), "predictive", 1)
    assert run.value.sum() > 0.92 * values.max(1).sum()


def test_values_that_differ_only_between_periods_are_not_waited_out():
    # With equal budgets, multipliers undo the levels, and each impression goes to whoever values it most without them.
    rng = np.random.default_rng(1)
    values, levels = rng.gamma(4, 0.25, (24_000, 8)), rng.lognormal(0, 0.35, (4, 8)).repeat(6000, axis=0)
    conditions = Conditions(96, times=np.arange(24_000) / 250, periods=[0, 24, 48, 72])
    run = simulate(Market(np.full(8, 1000), values * levels), "predictive", 1, conditions=conditions)
    assert run.value.sum() > 0.98 * (values * levels)[range(24_000), values.argmax(1)].sum()


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_it_learns_that_afternoons_are_worth_nothing():
    values, prices = bidding_log(0)
    run, share = replay(values * (np.arange(len(values)) % 4000 < 2000), prices, 1 / 16, SECOND, 12)
    assert share > 0.85 and (run.periods.spend / run.periods.budget)[4:].min() > 0.8


def test_first_rows_of_low_value_do_not_drain_it_under_the_forecast_past():
    values, prices = bidding_log(0, 20_000)
    values[:100] /= 10
    conditions = Conditions(prices=prices, forecast="past")
    run = simulate(Market([budget := prices.sum() / 8], values[:, None]), "predictive", 1, conditions=conditions)
    assert run.value[0] > 0.9 * best_value(values, prices, budget, FIRST)
