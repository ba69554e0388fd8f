"""The reference is what perfect pacing gets in this very exchange, whatever the auction, calendar, targets and ties."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import sparse

from equilibrium import Beta, Linear, Market, Table, certify
from scenarios import compare
from scenarios.analysis.reference_totals import ReferenceTotals
from scenarios.analysis.summary import summarise
from simulator import Auction, Campaign, Conditions, make_policy, simulate, solve_reference
from tests.random_runs import FORMATS, draw

# The first four seeds bring one auction of each format.
SEEDS = [*range(2000, 2004), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2004, 2024))]


@cache
def solved(seed, impressions):
    market, auction, conditions = draw(seed, impressions)
    answer = solve_reference(market, auction, conditions)
    assert certify(answer).passed
    return market, auction, conditions, answer


def at_equilibrium(seed, impressions, **options):
    market, auction, conditions, answer = solved(seed, impressions)
    setting = {"auction": auction, "conditions": conditions, "equilibrium_multipliers": answer}
    run = simulate(market, "equilibrium", 1, regret=True, **setting, **options)
    return summarise(run, ReferenceTotals.of(answer, conditions), None)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_policy_equilibrium_tends_to_the_reference(seed):
    """Sampling noise falls as one over the root of the impressions. Few runs need to be long to show it."""
    assert any(at_equilibrium(seed, count)["distance"] < 0.005 for count in (200_000, 3_200_000))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_reference_has_no_price_regret(seed):
    """Budgets are soft, so that nobody leaves the last impressions to its rivals for nothing."""
    runs = (at_equilibrium(seed, count, hard_budgets=False) for count in (200_000, 3_200_000))
    assert any(abs(run["price_regret"]) < 0.005 for run in runs)


@pytest.mark.parametrize("seed", range(2000, 2024))
def test_a_budget_that_does_not_bind_changes_nothing(seed):
    market, auction, conditions = draw(seed)
    answer, never = solve_reference(market, auction, conditions), []
    for i, name in enumerate(market.names):
        own = conditions.campaign(name)
        never.append(replace(own, daily_budget=own.daily_budget or 1.05 * answer.spend[i] + 1))
    raised = market.replace(budgets=market.budgets * np.where(answer.spend < 0.99 * market.budgets, 7, 1))
    capped = replace(conditions, campaigns=dict(zip(market.names, never)))
    for other in solve_reference(raised, auction, conditions), solve_reference(market, auction, capped):
        for name in ("spend", "value"):
            assert getattr(other, name) == pytest.approx(getattr(answer, name), abs=1e-6 * answer.value.sum() + 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_run_that_keeps_its_limits_passes_an_optimum(seed):
    market, auction, conditions = draw(seed, 3000, most_advertisers=1 + 3 * (seed % 3 == 0))
    rng = np.random.default_rng(seed)
    log = market.with_rows(market.values(market.draw(rng, 3000)))
    logged = {"times": np.sort(rng.uniform(0, 72, 3000)), "prices": rng.integers(0, 12, 3000) / 4}
    fixed = {f"fixed {k}": make_policy("fixed", multiplier=k) for k in (0.4, 0.5, 0.8, 1, 3)}
    policies = fixed | {name: name for name in ("equilibrium", "predictive", "sda")}
    comparison = compare(
        log, policies, auction=auction, conditions=replace(conditions, duration=72, profile=None, **logged)
    )
    kept = 0
    for (run,), row in zip(comparison.runs.values(), comparison.summary.to_dict("records")):
        if row.get("worst_breach", 0) < 1e-6:
            kept += 1
            assert (run.utility <= run.optimum + 1e-5 * run.value).all() and not row.get("bound_share", 0) > 1 + 1e-5
            assert comparison.standings.reference != "optimum" or not row["value_share"] > 1 + 1e-5
    assert kept


def keyword_market(seed, count, same_bids):
    """Six bids in whole cents on each keyword, some at the reserve, and budgets from scarce to ample."""
    rng, rows = np.random.default_rng(seed), 5 * count
    bidders = np.array([rng.choice(count, 6, replace=False) for _ in range(rows)])
    cents = rng.integers(10, 60, count)[bidders] * (1 if same_bids else rng.choice([0.2, 1, 2], bidders.shape))
    bids = sparse.csr_array((np.maximum(cents.round(), 10).ravel() / 100, (np.arange(rows).repeat(6), bidders.ravel())))
    searches = 1 / np.arange(3, rows + 3)
    budgets = searches @ bids / 6 * rng.lognormal(0, 1.2, count)
    return Market(budgets, Table(bids, searches), utility="quasilinear", reserve=0.1).with_impressions(500_000)


@pytest.mark.slow
@pytest.mark.parametrize("auction", FORMATS)
@pytest.mark.parametrize("same_bids", [False, True])
def test_the_policy_equilibrium_comes_first_on_keywords(auction, same_bids):
    ranking = compare(keyword_market(1, 20, same_bids), ["pid", "equilibrium"], auction=auction).ranking()
    assert ranking["policy"][0] == "equilibrium" and ranking["distance"][0] < 0.005


def test_a_paced_bidder_supports_the_second_price_all_day():
    market = Market([1000, 1e6], [[10, 4]], 10_000, "quasilinear")
    answer = solve_reference(market, "second-price")
    for known in (None, answer, answer.schedule):
        run = simulate(market, "equilibrium", 1, auction="second-price", equilibrium_multipliers=known)
        assert run.revenue == pytest.approx(40_000, rel=0.005)


@pytest.mark.parametrize("features", [None, Beta(2, 2)], ids=["exact", "sampled"])
def test_ties_are_shared_in_a_market_of_two_features(features, first_sample):
    market = Market([1e4, 3e4, 2e4], Linear([[1, 0.2], [2, 0.4], [0.1, 1]]), 100_000, features=features)
    assert compare(market, ["equilibrium"]).summary["distance"][0] < 0.005


def test_a_slot_below_an_unsold_one_is_taken_as_less_of_a_higher():
    market = Market([2000, 3000], [[2, 3]], 20_000, reserve=1)
    run = simulate(market, "equilibrium", 1, auction=Auction("gsp", [1, 0.5, 0.1]), hard_budgets=False)
    assert run.spend == pytest.approx([2000, 3000], rel=0.002)


def test_those_who_follow_other_policies_keep_their_bids():
    market, late = Market([1000, 1e6], [[10, 4]], 10_000, "quasilinear"), Conditions(campaigns=Campaign(start=6))
    run = simulate(market, ["equilibrium", "unpaced"], 1, conditions=late, batch_size=7)
    assert run.spend[1] == 4 * run.wins[1] and run.spend[0] == pytest.approx(1000, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_one_who_has_spent_its_money_by_noon_still_sets_the_afternoons_prices(seed):
    market = Market([1e4, 1e6, 1e6], [[1, 4, 0.5]], 100_000, "quasilinear", names=["early", "late", "morning"])
    conditions = Conditions(campaigns={"late": Campaign(start=12), "morning": Campaign(stop=12)})
    comparison = compare(market, ["equilibrium"], [seed], auction="second-price", conditions=conditions)
    assert comparison.summary["distance"][0] < 0.01 and comparison.first_run.spend[0] <= 1e4


def test_under_noise_a_target_does_not_lower_the_bound():
    prices, campaign = np.random.default_rng(0).uniform(0, 2, 5000), Campaign(noise=0.5, target_cost=0.4)
    conditions = Conditions(prices=prices, campaigns=campaign)
    summary = compare(Market([900], np.ones((5000, 1))), ["pid"], auction="second-price", conditions=conditions).summary
    assert summary["worst_breach"][0] < 0.02 and summary["bound_share"][0] < 1
