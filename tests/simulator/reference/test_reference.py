"""The reference of each setting, against closed forms and against long runs at its multipliers."""

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from equilibrium import Beta, InputError, Linear, Market, PiecewiseLinear, solve
from scenarios import compare, example_market
from simulator import Auction, Campaign, Conditions, Shift, hindsight, reference_market, simulate, solve_reference

OPPOSED = PiecewiseLinear.through([0, 1], [[0, 1], [1, 0]])
CAMPAIGNS = {
    "Meal kits": Campaign(start=10, stop=60),
    "Running shoes": Campaign(daily_budget=260),
    "City breaks": Campaign(top_ups=[(40, 300)]),
    "Car insurance": Campaign(target_cost=0.42),
}
UNEVEN = np.repeat([1, 3, 2], 24)
SETTINGS = {
    "steady": Conditions(),
    "calendar": Conditions(profile=UNEVEN, campaigns=CAMPAIGNS),
    "shift": Conditions(profile=UNEVEN, shifts=[Shift(20, Beta(2, 1.5), 50)], campaigns=CAMPAIGNS),
    "periods": Conditions(periods=[0, 6], campaigns={"Meal kits": Campaign(budgets=[50, 400])}),
}


@pytest.mark.parametrize("auction", ["first-price", "second-price", "gsp", "vcg"])
@pytest.mark.parametrize(
    "setting", [name if name == "calendar" else pytest.param(name, marks=pytest.mark.slow) for name in SETTINGS]
)
@pytest.mark.slow
def test_a_long_run_at_the_reference_stays_near_it(setting, auction):
    comparison = compare(example_market(), ["equilibrium"], auction=auction, conditions=SETTINGS[setting])
    assert comparison.equilibrium.certificate.passed and not comparison.notes
    assert comparison.summary["distance"][0] < 0.005
    assert abs(comparison.summary["price_regret"][0]) < 0.01
    run = comparison.first_run
    course = comparison.target(run).course(run)
    assert abs(run.trajectory.spend - course.spend).sum(1).max() < 0.01 * run.revenue


def test_targets_cap_the_multipliers_under_first_price():
    campaigns = {"advertiser-1": Campaign(target_cost=0.25), "advertiser-2": Campaign(target_cost=1)}
    found = solve_reference(Market([3 / 16] * 2, OPPOSED), conditions=Conditions(campaigns=campaigns))
    assert found.multipliers == pytest.approx([1 / 4, 3**0.5 / 4])
    assert found.spend == pytest.approx([0.074760, 0.1875], abs=1e-6)


def test_slack_under_a_target_on_one_day_is_used_on_the_next():
    # A bid of β wins a share β of a day's impressions, at β each. Each day's budget binds, and the target does not.
    prices = np.concatenate([(np.arange(count) + 0.5) / count for count in (20_000, 2_000)])
    times = np.r_[np.full(20_000, 12), np.full(2_000, 36)]
    conditions = Conditions(48, times=times, prices=prices, campaigns=Campaign(daily_budget=1000, target_cost=0.5))
    comparison = compare(Market([1e6], np.ones((22_000, 1))), ["equilibrium"], conditions=conditions)
    assert comparison.equilibrium.schedule.multipliers.ravel() == pytest.approx([0.05**0.5, 0.5**0.5], rel=1e-3)
    assert abs(comparison.summary["price_regret"][0]) < 0.002


@pytest.mark.parametrize("utility", ["linear", "quasilinear"])
@pytest.mark.parametrize("split", [{"top_ups": [(36, 1000)]}, {"budgets": [120, 1000]}])
def test_limits_that_cross_leave_a_lone_bidder_its_best_bundle(utility, split):
    """Both bind: 120 by noon on the second day, and 150 on that day."""
    prices, times = np.random.default_rng(0).random(4800), np.arange(4800) / 100
    periods, campaign = [0, 36] if "budgets" in split else None, Campaign(daily_budget=150, **split)
    conditions = Conditions(48, times=times, prices=prices, periods=periods, campaigns=campaign)
    found = solve_reference(Market([120], np.ones((4800, 1)), utility=utility), "second-price", conditions)
    limits = prices * [times < 36, times < 24, times >= 24]
    best = optimize.linprog((utility == "quasilinear") * prices - 1, limits, [120, 150, 150], bounds=(0, 1))
    assert found.utility == pytest.approx([-best.fun])


def test_a_target_holds_in_each_period_even_where_two_share_a_day():
    conditions = Conditions(
        24, times=[1, 13], prices=[0.1, 0.7], periods=[0, 12], campaigns=Campaign(daily_budget=9, target_cost=0.5)
    )
    assert solve_reference(Market([9], [[1], [1]]), "second-price", conditions).value == pytest.approx([1], abs=1e-6)


def test_the_reference_has_only_the_money_that_the_exchange_lets_be_spent():
    idle_day = Conditions(profile=np.repeat([1, 0], 24), campaigns=Campaign(daily_budget=3))
    lapsed_top_up = Conditions(periods=[0, 10], campaigns=Campaign(start=12, top_ups=[(5, 7)]))
    for conditions, spend in (idle_day, 3), (lapsed_top_up, 5):
        assert solve_reference(market := Market([5], [[1]], 100), conditions=conditions).spend == pytest.approx([spend])
        assert simulate(market, "unpaced", 1, conditions=conditions).spend == pytest.approx([spend])


def test_the_bundled_market_under_second_price():
    spend = solve_reference(example_market(), "second-price").spend
    assert spend == pytest.approx([450, 530.5, 500, 700, 590.4, 650, 400, 350], abs=0.2)


def test_a_lone_advertiser_follows_its_limits_through_uneven_days():
    # The days bring value 1, 3 and 2. Only 1 is granted on the first two, and the cap of 1.5 binds on the third.
    campaign = Campaign(daily_budget=1.5, top_ups=[(48, 9)])
    found = solve_reference(Market([1], [[1]], 6), conditions=Conditions(profile=UNEVEN, campaigns=campaign))
    assert found.schedule.multipliers.ravel() == pytest.approx([0.25, 0.25, 0.75])
    assert [*found.multipliers, *found.spend] == pytest.approx([0.75, 2.5])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_logged_row_goes_to_those_present_at_its_time(form):
    market = Market([1, 1], form([[4.0, 8], [2, 8], [1, 8]]))
    conditions = Conditions(3, times=[2.5, 0.5, 1], campaigns={"advertiser-2": Campaign(stop=1)})
    found = solve_reference(market, conditions=conditions)
    assert found.allocation.shares.toarray() == pytest.approx(np.array([[1, 0], [0, 1], [1, 0]]), abs=1e-6)
    assert found.multipliers == pytest.approx([1 / 5, 1 / 8])


def test_hours_without_traffic_are_no_stretch():
    conditions = Conditions(profile=[1, 0, 1], campaigns={"advertiser-1": Campaign(start=1, stop=2)})
    found = solve_reference(Market([1, 1], OPPOSED, 100), conditions=conditions)
    assert found.spend == pytest.approx([0, 1]) and found.schedule.start.tolist() == [0, 2]


def test_one_advertiser_against_prices_fills_a_knapsack_in_each_period():
    values, prices = np.random.default_rng(3).random((2, 300))
    conditions = Conditions(3, times=np.arange(300) / 100, prices=prices, periods=[0, 1, 2])
    found = solve_reference(Market([5], values[:, None]), "second-price", conditions)
    for won, value, price in zip(found.schedule.value.ravel(), values.reshape(3, -1), prices.reshape(3, -1)):
        order = np.argsort(price / value)
        assert won == pytest.approx(np.interp(5, price[order].cumsum(), value[order].cumsum()))


def test_noisy_estimates_set_the_multipliers_and_true_values_the_utilities():
    # Each wins where its estimate is higher. The mean of the higher of two such factors is 2 Φ(σ / √2).
    found = solve_reference(Market([1, 1], [[1, 1]], 100), conditions=Conditions(campaigns=Campaign(noise=0.5)))
    assert found.estimate and found.sampling_error < 0.003
    assert found.multipliers == pytest.approx([1 / (100 * stats.norm.cdf(0.5 / 2**0.5))] * 2, rel=0.003)
    assert found.value == pytest.approx([50, 50], rel=0.003)


@pytest.mark.parametrize("auction", ["first-price", "second-price"])
def test_a_market_of_many_features_with_noise_and_a_flight(auction):
    market = Market([9e4, 5e4, 7e4], Linear(np.eye(3) + 0.2), 1_000_000, "quasilinear")
    conditions = Conditions(campaigns={"advertiser-2": Campaign(stop=8, noise=0.3)})
    comparison = compare(market, ["equilibrium"], auction=auction, conditions=conditions)
    assert comparison.summary["distance"][0] < 0.005 and "fresh draws" in comparison.notes[0]


def test_the_steady_reference_is_the_first_price_one_with_everyone_present():
    market, conditions = example_market(), SETTINGS["calendar"]
    steady = solve_reference(market, Auction("gsp"), conditions, reference="steady")
    assert steady.multipliers.tolist() == solve(reference_market(market, conditions)).multipliers.tolist()
    with pytest.raises(InputError, match="did you mean 'steady'"):
        solve_reference(market, reference="stedy")


def test_hindsight_keeps_the_auction_and_the_calendar():
    values = np.random.default_rng(2).random((400, 3))
    market = Market([20, 30, 40], values, utility="quasilinear")
    conditions = Conditions(times=np.arange(400) / 20, campaigns={"advertiser-1": Campaign(start=9)})
    drawn = hindsight(simulate(market, rng=1, auction="second-price", conditions=conditions))
    assert drawn.value == pytest.approx(solve_reference(market, "second-price", conditions).value)
