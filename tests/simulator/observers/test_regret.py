"""Both regrets against a linear program over every impression and slot, which knows nothing of pools or thresholds."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import sparse
from scipy.optimize import linprog

from equilibrium import Market, solve
from scenarios import example_market
from simulator import Auction, Campaign, Conditions, make_policy, simulate
from simulator.observers.regret import observer

AUCTIONS = [Auction(), Auction("second-price"), Auction("gsp", [1, 0.6, 0.2]), Auction("vcg", [1, 0.6, 0.2])]
ROWS, BUDGET = 400, 20.0
# Each setting has the first advertiser's campaign, the periods' starts, and its limits as (start, stop, amount).
SETTINGS = {
    "steady": ({}, [0], [(0, 72, 20)]),
    "flight": ({"start": 10, "stop": 50}, [0], [(10, 50, 20)]),
    "periods": ({"budgets": [3, 0, 12]}, [0, 20, 30], [(0, 20, 3), (20, 30, 0), (30, 72, 12)]),
    "daily": ({"daily_budget": 7.5}, [0], [(0, 72, 20), (0, 24, 7.5), (24, 48, 7.5), (48, 72, 7.5)]),
    "top-ups": ({"top_ups": [(60, 9), (66, 6)]}, [0], [(0, 72, 35), (0, 60, 20), (0, 66, 29)]),
    "top-up within a day": (
        {"budgets": [7], "daily_budget": 6, "top_ups": [(36, 9)]},
        [0],
        [(0, 72, 16), (0, 36, 7), (0, 24, 6), (24, 48, 6), (48, 72, 6)],
    ),
    "target": ({"target_cost": 0.55}, [0, 40], [(0, 40, 20), (40, 72, 20)]),
    "periods across days": (
        {"budgets": [8, 8], "daily_budget": 6, "target_cost": 0.6},
        [0, 36],
        [(0, 36, 8), (36, 72, 8), (0, 24, 6), (24, 48, 6), (48, 72, 6)],
    ),
}


def best_utility(values, prices, positions, times, limits, periods, target, quasilinear):
    """`prices` (impressions x slots) is infinite where a slot is not offered."""
    row, slot = np.nonzero(np.isfinite(prices))
    price, value = prices[row, slot], values[row] * positions[slot]
    during = [(start <= times[row]) & (times[row] < stop) for start, stop, _ in limits]
    rows, most = [price * inside for inside in during], [amount for *_, amount in limits]
    if target:
        rows += [(price - target * value) * (np.digitize(times[row], periods) == k + 1) for k in range(len(periods))]
        most += [0] * len(periods)
    once = sparse.coo_array((np.ones(len(row)), (row, np.arange(len(row)))))
    present = np.any([inside & (amount > 0) for inside, (*_, amount) in zip(during, limits)], axis=0)
    bounds = np.c_[np.zeros(len(row)), present]
    rows, most = sparse.vstack([np.array(rows), once]), np.r_[most, np.ones(once.shape[0])]
    return -linprog(quasilinear * price - value, rows, most, bounds=bounds).fun


@pytest.fixture
def frequent_merges(monkeypatch):
    for name, value in {"_SCAN_ENTRIES": 16, "_LEAST_OFFERS": 8, "_OFFERS_PER_POOL": 0, "_POOLS_PER_CHUNK": 50}.items():
        monkeypatch.setattr(observer, name, value)


@pytest.mark.usefixtures("frequent_merges")
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("auction", AUCTIONS, ids=lambda auction: auction.format)
@pytest.mark.parametrize(("utility", "form"), [("linear", np.array), ("quasilinear", sparse.csr_array)])
def test_regrets_are_those_of_a_linear_program(setting, auction, utility, form, tmp_path):
    rng, (own, periods, limits) = np.random.default_rng(len(setting)), SETTINGS[setting]
    values = rng.random((ROWS, 5)) * (rng.random((ROWS, 5)) < 0.8) * [1.5, 1, 1, 1, 1]
    times, outside = np.sort(rng.uniform(0, 72, ROWS)), rng.uniform(0, 0.6, ROWS)
    market = Market([BUDGET, *[1e9] * 4], form(values), utility=utility, reserve=0.1, names=list("abcde"))
    conditions = Conditions(72, campaigns={"a": Campaign(**own)}, times=times, prices=outside, periods=periods)
    policies = [make_policy("fixed", multiplier=0.5), *["unpaced"] * 4]
    run = simulate(market, policies, 1, auction=auction, conditions=conditions, regret=True, trace=tmp_path / "trace")

    positions, quasilinear, target = np.array(auction.positions), utility == "quasilinear", own.get("target_cost")
    to_beat = positions * np.maximum(-np.sort(-values[:, 1:]), np.maximum(outside, 0.1)[:, None])[:, : len(positions)]
    if auction.format == "vcg":
        to_beat = (to_beat / positions * -np.diff(positions, append=0))[:, ::-1].cumsum(1)[:, ::-1]
    best = best_utility(values[:, 0], to_beat, positions, times, limits, periods, target, quasilinear)
    assert run.optimum[0] == pytest.approx(best, rel=2e-4)
    whole = [(*limit[:2], most) for limit, most in zip(limits, run.periods.budget[:, 0])]
    best = best_utility(values[:, 0], to_beat, positions, times, whole, periods, target, quasilinear)
    assert run.regret[0] + run.utility[0] == pytest.approx(best, rel=1e-3)

    won = pq.read_table(tmp_path / "trace").to_pandas().query("advertiser == 'a'")
    assert len(won) > 5
    for row, slot, price in zip(won["impression"], won["slot"], won["price"]):
        to_beat[row, slot], to_beat[row, slot + 1 :] = price, np.inf
    best = best_utility(values[:, 0], to_beat, positions, times, limits, periods, target, quasilinear)
    assert run.price_regret[0] + run.utility[0] == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_regret_among_many_is_the_knapsacks_over_all_offers_in_their_bins(form, unit):
    rng = np.random.default_rng(0)
    values = unit * rng.random((3000, 150)) * (rng.random((3000, 150)) < 0.5)
    run = simulate(Market(np.full(150, 20 * unit), form(values)), "fixed", hard_budgets=False, regret=True)
    for i in range(0, 150, 7):
        prices, own = np.delete(values, i, axis=1).max(1)[values[:, i] > 0], values[values[:, i] > 0, i]
        fraction, doublings = np.frexp(prices / own)
        _, bins = np.unique(doublings * 64 + np.floor(fraction * 128), return_inverse=True)
        best = np.interp(20 * unit, *(np.r_[0, np.bincount(bins, amounts).cumsum()] for amounts in (prices, own)))
        assert (run.regret[i] + run.utility[i]) / best == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("auction", AUCTIONS, ids=lambda auction: auction.format)
def test_price_regret_is_zero_when_one_multiplier_spends_the_budget(auction, noise):
    """Any multipliers are an equilibrium of the market whose budgets are what they spend."""
    market = example_market().with_impressions(20_000).replace(utility="linear")
    policies = [make_policy("fixed", multiplier=own) for own in solve(market).multipliers]
    setting = {"auction": auction, "conditions": Conditions(campaigns=Campaign(noise=noise)), "hard_budgets": False}
    spend = simulate(market, policies, 1, **setting).spend
    run = simulate(market.replace(budgets=spend), policies, 1, regret=True, **setting)
    assert abs(run.price_regret).sum() < 1e-5 * run.value.sum()
    assert run.regret.sum() > 0.003 * run.value.sum() or (auction.format in ("second-price", "vcg") and not noise)


def test_offers_are_kept_in_memory_that_does_not_follow_the_run(monkeypatch):
    rows, merge = [], observer.merge
    monkeypatch.setattr(observer, "merge", lambda pools, room: rows.append(len(pools.rows)) or merge(pools, room))
    simulate(example_market(), rng=1, regret=True)
    assert max(rows) < 100_000


def test_nothing_on_offer_is_nothing_to_regret():
    run = simulate(Market([1, 0], [[0.0, 1.0]], 5), regret=True)
    assert run.regret.tolist() == run.price_regret.tolist() == [0, 0]
    assert simulate(Market([1], [[1.0]])).price_regret is None
