"""`on_loss`, `on_batch` and AuctionNet's strategies, against auctions worked out in NumPy."""

import numpy as np
import pytest
from scipy import sparse

from equilibrium import InputError, Market
from scenarios import compare
from simulator import Auction, Campaign, Conditions, PolicyError, compiled_policy, make_policy, simulate

RNG = np.random.default_rng(5)
VALUES = RNG.random((600, 5)) * (RNG.random((600, 5)) < 0.8)
TIMES, PRICES = np.sort(RNG.uniform(0, 24, 600)), RNG.random(600) * 0.4
GSP = Auction("gsp", [1, 0.8, 0.48])
TABLES = pytest.mark.parametrize("table", [np.array, sparse.csr_array])
KEPT = []


@pytest.fixture(autouse=True)
def nothing_kept():
    KEPT.clear()


def rich(table=np.array):
    return Market([1e6] * 5, table(VALUES), names=list("abcde"))


def on_log(**settings):
    return Conditions(**{"duration": 24, "times": TIMES, "prices": PRICES, "ticks": 6} | settings)


class Listener:
    def start(self, brief):
        self.heard, self.count = np.zeros((600, 3)), 0
        KEPT.append(self)
        return 0.5

    def on_loss(self, status, price, value):
        self.heard[self.count, 0], self.heard[self.count, 1], self.heard[self.count, 2] = status.time, price, value
        self.count += 1


@compiled_policy
class CompiledListener(Listener):
    pass


@TABLES
@pytest.mark.parametrize("kind", [Listener, CompiledListener])
@pytest.mark.parametrize(("auction", "delay"), [(Auction(), 0), (GSP, 0), (GSP, 1.5)])
def test_a_loss_is_heard_with_the_least_bid_that_would_have_won(table, kind, auction, delay):
    conditions = on_log(campaigns={"c": Campaign(start=2, stop=20, report_delay=delay)})
    run = simulate(rich(table), ["fixed", "fixed", kind, "fixed", "fixed"], auction=auction, conditions=conditions)
    to_beat = np.maximum(np.sort(VALUES[:, [0, 1, 3, 4]])[:, -len(auction.positions)], PRICES)
    lost = (VALUES[:, 2] > 0) & (VALUES[:, 2] / 2 < to_beat) & (TIMES >= 2) & (TIMES < 20)
    assert np.array_equal(KEPT[0].heard[: KEPT[0].count], np.c_[TIMES + delay, to_beat, VALUES[:, 2]][lost])
    assert run.wins[2] + lost.sum() == run.offered[2] and "uses on_loss" in run.notes[0]


class Squarer:
    def start(self, brief):
        self.calls = []
        KEPT.append(self)

    def on_batch(self, status, values):
        self.calls.append((status.time, status.spend, values.copy()))
        values **= 2
        return values + 0.1


@TABLES
@pytest.mark.parametrize("batch_size", [None, 7])
def test_a_batch_has_the_values_until_the_next_tick_and_its_bids_are_money(table, batch_size):
    conditions = on_log(campaigns={"b": Campaign(start=3, stop=17)})
    policies = [Squarer, Squarer, "fixed", "fixed", Squarer]
    run = simulate(rich(table), policies, conditions=conditions, batch_size=batch_size)
    bids = np.where([1, 1, 0, 0, 1], VALUES**2 + 0.1, VALUES) * (VALUES > 0)
    bids[(TIMES < 3) | (TIMES >= 17), 1] = 0
    paid = bids * (bids == bids.max(1, keepdims=True)) * (bids >= PRICES[:, None])
    assert run.spend == pytest.approx(paid.sum(0)) and "uses on_batch" in run.notes[0]
    for i, policy, edges in zip((0, 1), KEPT, ([0, 4, 8, 12, 16, 20, 25], [3, 4, 8, 12, 16, 17])):
        assert [call[0] for call in policy.calls] == edges[:-1]
        for (hour, spend, values), end in zip(policy.calls, edges[1:]):
            assert np.array_equal(values, VALUES[(hour <= TIMES) & (end > TIMES), i])
            assert spend == pytest.approx(paid[hour > TIMES, i].sum())


@pytest.mark.parametrize("ticks", [1, 5, 3000])
def test_batches_that_span_blocks_or_are_empty_bid_as_a_multiplier_does(ticks):
    class Half:
        def on_batch(self, status, values):
            return list(values / 2)

    market = Market([300, 3000, 30_000], np.random.default_rng(0).random((50, 3)), 40_000)
    campaigns = Campaign(noise=0.3, daily_budget=2000)
    settings = {"auction": "second-price", "conditions": Conditions(ticks=ticks, campaigns=campaigns)}
    batched, fixed = (simulate(market, one, 1, **settings) for one in (Half, make_policy("fixed", multiplier=0.5)))
    assert np.array_equal(batched.trajectory.spend, fixed.trajectory.spend)
    assert np.array_equal(batched.multipliers, fixed.multipliers)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda values: 0.5, "must return a bid for each of"),
        (lambda values: None, "must return a bid for each of"),
        (lambda values: ["a"] * len(values), "must return a bid for each of"),
        (lambda values: -values, "returned the bid -"),
        (lambda values: values * np.nan, "returned the bid nan"),
        (lambda values: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_bad_batch_is_named(answer, cause):
    kind = type("Bad", (), {"on_batch": lambda self, status, values: answer(values)})
    with pytest.raises(PolicyError, match=f"policy Bad, advertiser 'd', hour 0: on_batch {cause}"):
        simulate(rich(), {"d": kind, "a": Squarer}, conditions=on_log())


def test_a_batch_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("simulator.engine.batches.MAX_BATCH_VALUES", 2000)
    with pytest.raises(InputError, match="set more ticks"):
        simulate(rich(), Squarer, conditions=on_log(ticks=1))


def test_an_interrupt_in_a_plain_hook_stays_an_interrupt():
    class Interrupted:
        def on_win(self, status, price, value):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(rich(), Interrupted)


class Strategy:
    def __init__(self, budget=100, cpa=2):
        self.budget, self.cpa, self.calls = budget, cpa, []

    def reset(self):
        KEPT.append(self)
        self.calls.append([(self.budget, self.remaining_budget, self.cpa, self.category)])

    def bidding(self, step, values, sigmas, *histories):
        self.calls[-1].append((step, self.remaining_budget, values, sigmas, histories))
        return self.cpa * values


@TABLES
def test_a_strategy_for_auctionnet_gets_its_histories_afresh_in_each_period(table):
    clicks = RNG.integers(0, 2, 600)
    campaigns = {"c": Campaign(target_cost=0.7, budgets=[1000, 2000])}
    conditions = on_log(periods=[0, 12], ticks=3, outcomes=clicks, campaigns=campaigns)
    run = simulate(rich(table), ["fixed", "fixed", Strategy, "fixed", "fixed"], auction=GSP, conditions=conditions)
    bids = VALUES * [1, 1, 0.7, 1, 1]
    ranked, rank = np.maximum(-np.sort(-bids), PRICES[:, None]), (bids > bids[:, [2]]).sum(1)
    won = (rank < 3) & (bids[:, 2] >= PRICES)
    price = won * np.r_[GSP.positions, 0, 0][rank] * ranked[range(600), np.minimum(rank + 1, 4)]
    converted = won * clicks * np.r_[GSP.positions, 0, 0][rank]
    whole = np.c_[VALUES[:, 2], 0 * TIMES], bids[:, 2], np.c_[won, won * (rank + 1), price], np.c_[won, converted]
    assert run.spend[2] == pytest.approx(price.sum()) and "AuctionNet has 48" in run.notes[0]
    for period, ((budget, *opening), *steps) in enumerate(KEPT[0].calls):
        assert [budget, *opening] == [1000 * (period + 1), budget, 0.7, 0] and [one[0] for one in steps] == [0, 1, 2]
        rows = [3 * period + step == TIMES // 4 for step in range(3)]
        for step, left, values, sigmas, histories in steps:
            assert np.array_equal(values, VALUES[rows[step], 2]) and not sigmas.any()
            assert left == pytest.approx(budget - sum(price[own].sum() for own in rows[:step]))
            for history, expected in zip(histories, (*whole, ranked[:, 3]), strict=True):
                assert len(history) == step
                assert all(np.allclose(told, expected[own]) for told, own in zip(history, rows))


def test_a_failing_strategy_is_named_with_its_own_method():
    broken = type("Broken", (), {"bidding": lambda *_: 1 / 0})
    with pytest.raises(PolicyError, match="policy Broken, advertiser 'a', hour 0: bidding raised ZeroDivisionError"):
        simulate(rich(), broken)


def test_by_default_a_strategy_has_48_steps_and_keeps_its_own_cpa_without_a_target():
    comparison = compare(rich(), [Strategy(cpa=0.3), make_policy("fixed", multiplier=0.3)], conditions=Conditions())
    assert [step for step, *_ in KEPT[0].calls[0][1:]] == list(range(48))
    assert np.array_equal(*(runs[0].spend for runs in comparison.runs.values()))
    assert next(iter(comparison.runs)) == "Strategy" and any("Strategy knows more" in note for note in comparison.notes)
