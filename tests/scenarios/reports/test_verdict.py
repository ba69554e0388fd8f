"""The verdict names the right winner, or none."""

import numpy as np
import pytest
from scipy import stats

from equilibrium import Market, PiecewiseLinear
from scenarios import compare, example_market, policy_listing, verdict
from scenarios.analysis.measures import MEASURES
from simulator import Campaign, Conditions, make_policy

RNG = np.random.default_rng(0)
RATES, PRICES = RNG.lognormal(-3.5, 0.8, 6000), np.ceil(RNG.lognormal(4, 0.6, 6000))


def fixed(**multipliers):
    return {name: make_policy("fixed", multiplier=own) for name, own in multipliers.items()}


def on_log(policies, seeds=(1,), auction="second-price", budget=40_000, utility="linear", scale=1, **conditions):
    market = Market([budget], scale * RATES[:, None], utility=utility)
    setting = Conditions(6, times=np.arange(6000) / 1000, prices=PRICES, ticks=100, **conditions)
    return compare(market, policies, seeds, auction=auction, conditions=setting)


def test_who_passes_a_target_ranks_after_those_who_keep_it():
    comparison = on_log(
        fixed(greedy=3000, greedier=9000, safe=800) | {"pid": "pid"}, budget=1e6, campaigns=Campaign(target_cost=800)
    )
    ranking = comparison.ranking()
    assert ranking["policy"].tolist() == ["pid", "safe", "greedy", "greedier"] and ranking["value_share"][2] > 1
    assert verdict(comparison).startswith("pid comes first among those that keep") and "greedy (" in verdict(comparison)
    assert verdict(on_log(fixed(a=9000, b=3000), budget=1e6, campaigns=Campaign(target_cost=800))).startswith(
        "No policy"
    )


def test_a_small_advertisers_breach_is_not_hidden_by_a_large_ones_slack():
    market = Market([1e6, 1e6], [[100, 0], [0, 1]], 1000)
    policies = {"over": list(fixed(a=0.5, b=0.9).values()), "low": list(fixed(a=0.4, b=0.4).values())}
    comparison = compare(market, policies, conditions=Conditions(campaigns=Campaign(target_cost=0.5)))
    assert comparison.ranking()["policy"].tolist() == ["low", "over"]
    assert comparison.summary["worst_breach"].tolist() == pytest.approx([0.8, 0])


def test_bad_luck_in_outcomes_is_no_breach_for_the_ranking():
    outcomes = (np.arange(6000) % 90 == 0)[:, None] * 1.0
    comparison = on_log(fixed(timid=300, right=800), outcomes=outcomes, campaigns=Campaign(target_cost=800))
    assert comparison.summary["target_breach"][1] > 0.02 and comparison.ranking()["policy"][0] == "right"
    assert "over target, but the ranking goes by its estimates" in verdict(comparison)


def test_a_lone_bidder_cannot_win_by_passing_a_soft_budget():
    market, prices = Market([10], np.ones((100, 1))), Conditions(prices=np.linspace(0.1, 1, 100))
    comparison = compare(market, fixed(all=1, some=0.4), auction="second-price", conditions=prices, hard_budgets=False)
    assert comparison.ranking()["policy"].tolist() == ["some", "all"]


def test_no_period_offsets_anothers_breach():
    conditions = Conditions(2, times=[0.5, 1.5], prices=[50, 150], periods=[0, 1], campaigns=Campaign(target_cost=1))
    row = compare(
        Market([200], [[100], [100]]), fixed(a=2), auction="second-price", conditions=conditions
    ).summary.iloc[0]
    assert row[["score", "target_breach"]].tolist() == pytest.approx([100 + 100 / 1.5**2, 50 / 200])


@pytest.mark.parametrize("logged", [True, False])
def test_a_lone_quasilinear_bidder_is_ranked_by_its_utility(logged):
    policies = fixed(whole=1, shaded=0.6)
    if logged:
        comparison = on_log(policies, auction="first-price", budget=1e7, utility="quasilinear", scale=3000)
    else:
        comparison = compare(Market([1e6], [[1]], 100, "quasilinear"), policies)
    assert comparison.ranked_by == "utility" and verdict(comparison).startswith("shaded comes first. It gets a utility")
    assert policy_listing(comparison).headings[1] == "Utility"


def test_under_first_price_the_reference_is_no_optimum_and_the_bound_is():
    first, second = (on_log(["pid"], auction=auction) for auction in ("first-price", "second-price"))
    order = np.argsort(PRICES / RATES)
    best = np.interp(40_000, PRICES[order].cumsum(), RATES[order].cumsum())
    assert [first.summary["bound"][0], *second.equilibrium.value] == pytest.approx([best, best], rel=1e-5)
    assert "best single multiplier's value" in verdict(first) and f"of the bound, {best:.4g}" in verdict(first)
    assert "optimum" not in verdict(first) + " ".join(policy_listing(first).headings)
    assert "of the optimum's value" in verdict(second) and "bound" not in second.summary
    assert "optimum" not in verdict(on_log(["pid"], order="resampled"))


def test_a_gap_within_its_margin_names_no_winner():
    market, twins = example_market().with_impressions(5000), {"a": "pid", "b": make_policy("pid", kp=0.0201, ki=0.001)}
    comparison = compare(market, twins | {"unpaced": "unpaced"}, range(4))
    assert " cannot be told apart by distance: a gap of " in verdict(comparison) and "unpaced" not in verdict(
        comparison
    )
    assert "a and b cannot be told apart by distance: they are equal" in verdict(
        compare(market, {"a": "sda", "b": "sda"})
    )
    assert verdict(compare(market, ["sda", "unpaced"], range(4))).startswith("sda is nearest")
    assert "no margin" in verdict(compare(market, ["sda", "unpaced"]))


def test_neither_an_idle_budget_nor_a_tiny_one_decides_the_ranking():
    lines = PiecewiseLinear.through([0, 1], [[1, 0], [0, 1], [0.5, 0.5]])
    for budgets in ([2000, 4000, 0.5], [2000, 4e7, 1000]):
        comparison = compare(
            Market(budgets, lines, 50_000, "quasilinear"), ["throttle", "pid", "equilibrium"], range(2)
        )
        assert comparison.ranking()["policy"].tolist()[-1] == "throttle"
        assert (comparison.summary.query("policy != 'throttle'")["distance"] < 0.03).all()


def test_seeds_that_differ_on_one_log_give_a_margin():
    comparison = on_log(["throttle", "sda"], range(4), scale=3000)
    assert comparison.ranking().set_index("policy")["margin"].notna().to_dict() == {"throttle": True, "sda": False}
    assert comparison.ranking()["behind_margin"][1] > 0 and "no margin" not in verdict(comparison)


def test_every_ranking_puts_the_best_first():
    comparison = compare(example_market().with_impressions(5000), fixed(low=0.01) | {"sda": "sda"})
    for name in ("revenue", "nash_welfare", "liquid_welfare", "budget_use", "distance", "price_regret"):
        assert comparison.ranking(name)["policy"][0] == "sda" and comparison.ranking(name)["behind"][1] > 0
    assert set(comparison.summary.columns[2:]) <= set(MEASURES)


def test_the_intervals_of_a_replayed_log_are_over_its_periods_or_missing():
    alike = on_log(["sda", "pid"], range(3))
    assert alike.ranking()[["margin", "behind_margin"]].isna().all(axis=None)
    assert "±" not in str(policy_listing(alike, paired=True).rows)
    by_period = on_log(["sda", "pid"], range(3), budget=5000, periods=range(6))
    value = by_period.periods.query("seed == 0").pivot(index="period", columns="policy", values="value")
    low, high = stats.ttest_rel(value["pid"], value["sda"]).confidence_interval()
    assert by_period.ranking("value")["behind_margin"][1] == pytest.approx(6 * (high - low) / 2)
    assert (by_period.ranking()["margin"] > 0).all()


@pytest.mark.parametrize(
    ("budget", "conditions", "share"),
    [
        (1e3, {}, 1),
        (12.5, {"campaigns": Campaign(start=48, stop=72)}, 0.5),
        (25, {"campaigns": Campaign(stop=24)}, 1),
        (1e3, {"periods": [0, 24, 48], "campaigns": Campaign(budgets=[10, 10, 99])}, 0.4),
        (1e3, {"campaigns": Campaign(daily_budget=20)}, 0.8),
        (30, {"campaigns": Campaign(daily_budget=24)}, 31 / 100),
        (10, {"campaigns": Campaign(top_ups=[(48, 999)])}, 0.2),
    ],
)
def test_a_budget_runs_dry_within_its_own_span(budget, conditions, share):
    # Each day offers impressions that cost 25 in all.
    setting = Conditions(96, times=(np.arange(10_000) + 0.5) * 96 / 10_000, **conditions)
    comparison = compare(Market([budget], np.full((10_000, 1), 0.01)), ["unpaced"], conditions=setting)
    assert comparison.summary["first_exhaustion"][0] == pytest.approx(share, abs=0.002)
