import pickle
import threading
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from equilibrium import InputError, Market
from scenarios import example_market
from scenarios.analysis import parallel
from scenarios.analysis.parallel import kept_numbers, run_all
from simulator import Campaign, Conditions, PolicyError, compiled_policy, simulate

MARKET = example_market().with_impressions(40_000)
POLICIES = {name: name for name in ("sda", "unpaced")}
NOISY = Conditions(campaigns=Campaign(noise=0.2))


@cache
def run_alone(policy, seed):
    return simulate(MARKET, policy, seed, regret=True, conditions=NOISY)


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_results_are_those_of_simulate_on_any_number_of_cores(workers, tmp_path):
    found = run_all(
        MARKET,
        POLICIES,
        [3, 1, 2],
        traces=lambda label, seed: tmp_path / f"{label}-{seed}",
        workers=workers,
        conditions=NOISY,
    )
    assert list(found) == list(POLICIES)
    for label, runs in found.items():
        for seed, run in zip([3, 1, 2], runs, strict=True):
            alone = run_alone(label, seed)
            for name in ("spend", "value", "envy", "regret", "price_regret"):
                assert np.array_equal(getattr(run, name), getattr(alone, name)), name
            assert pq.read_table(tmp_path / f"{label}-{seed}").num_rows == 40_000


def test_a_seeds_impressions_are_drawn_once(monkeypatch):
    drawn, blocks = [], parallel.blocks
    monkeypatch.setattr(parallel, "blocks", lambda *given: drawn.append(given[2]) or blocks(*given))
    run_all(MARKET, POLICIES, [1, 2], workers=2)
    assert len(drawn) == len(set(drawn)) == 2


def test_progress_names_every_run_and_rises_to_one_in_the_calling_thread():
    told = []
    run_all(MARKET, POLICIES, [1, 2], progress=lambda *news: told.append((*news, threading.get_ident())), workers=3)
    stages, shares, threads = zip(*told)
    assert set(stages) == {f"Simulating {label}, seed {seed}" for label in POLICIES for seed in (1, 2)}
    assert list(shares) == sorted(shares) and (shares[0], shares[-1]) == (0, 1)
    assert set(threads) == {threading.get_ident()}


def test_users_policies_run_in_order_in_the_calling_thread():
    calls = []

    def noting(label):
        class Noting:
            def on_tick(self, status):
                calls.append((label, status.time, threading.get_ident()))
                return 1

        return Noting

    market, policies = Market([1], [[1]], 40_000), {"a": noting("a"), "sda": "sda", "b": noting("b")}
    run_all(market, policies, [1, 2], workers=4, conditions=Conditions(ticks=3))
    assert calls == [(label, hour, threading.get_ident()) for label in "aabb" for hour in (8, 16)]


@compiled_policy
@dataclass
class Averaging:
    prices: np.ndarray = field(default_factory=lambda: np.zeros(4))

    def start(self, brief):
        self.dice, self.first = brief.rng, np.random.random()
        return self.first

    def on_win(self, status, price, value):
        self.prices[status.wins % 4] = price * self.dice.random()

    def on_tick(self, status):
        return self.first / (1 + self.prices.mean())


def test_users_compiled_policies_start_in_order_and_run_on_all_cores(monkeypatch):
    threads, finish = set(), parallel.Simulation.finish
    monkeypatch.setattr(parallel.Simulation, "finish", lambda own: threads.add(threading.get_ident()) or finish(own))
    market, found = MARKET.with_impressions(400_000), []
    for workers in (1, 3):
        np.random.seed(1)
        runs = run_all(market, {"class": Averaging, "mixed": {market.names[0]: Averaging()}}, [1, 2], workers=workers)
        found.append([run.spend for own in runs.values() for run in own])
    assert len(threads) > 1 and np.array_equal(*found)


TALLY = np.zeros(1)


@compiled_policy
class Tallying:
    def start(self, brief):
        self.tally = TALLY

    def on_win(self, status, price, value):
        self.tally[0] += 1


@compiled_policy
class TallyingInItsClass(Tallying):
    tally, start = TALLY, lambda self, brief: None


@pytest.mark.parametrize("policy", [Tallying, TallyingInItsClass])
def test_compiled_policies_that_share_an_array_take_turns(policy, monkeypatch):
    monkeypatch.setattr(threading, "Thread", type("Barred", (threading.Thread,), {"start": None}))
    TALLY[0] = 0
    runs = run_all(MARKET, {"own": policy}, [1, 2, 3], workers=3)["own"]
    assert TALLY[0] == sum(run.wins.sum() for run in runs)


def test_a_users_valuation_stays_in_the_calling_thread():
    threads = set()

    def values(features):
        threads.add(threading.get_ident())
        return features[:, 0]

    run_all(Market([1, 1], [values, np.sqrt], 40_000), POLICIES, [1, 2], workers=4)
    assert threads == {threading.get_ident()}


def test_an_interrupt_stops_every_thread_and_leaves_no_trace(tmp_path):
    def interrupt(stage, share):
        if "seed 2" in stage:
            raise KeyboardInterrupt

    before, endless = threading.active_count(), MARKET.with_impressions(10**11)
    with pytest.raises(KeyboardInterrupt):
        run_all(endless, POLICIES, [1, 2], traces=lambda *run: tmp_path / str(run), progress=interrupt, workers=2)
    assert threading.active_count() == before and not list(tmp_path.iterdir())


def test_an_error_in_another_thread_stops_the_calling_one(tmp_path):
    (tmp_path / "2").write_text("mine")
    with pytest.raises(InputError, match="not a pacelab trace"):
        traces = {2: tmp_path / "2"}
        run_all(MARKET.with_impressions(10**11), {"a": "sda"}, [1, 2], traces=lambda _, k: traces.get(k), workers=2)


def test_a_policys_error_keeps_its_cause():
    class Failing:
        def start(self, brief):
            raise KeyError("lost")

    with pytest.raises(PolicyError, match="lost") as caught:
        run_all(MARKET, {"failing": Failing}, [1])
    assert isinstance(caught.value.__cause__, KeyError)


@pytest.mark.parametrize("advertisers", [50, 6000])
def test_the_size_of_a_sparse_run_is_foreseen(advertisers):
    market = Market(np.ones(advertisers), sparse.random_array((10_000, advertisers), density=5 / advertisers, rng=0))
    run = simulate(market, rng=1)
    size = len(pickle.dumps(run)) - len(pickle.dumps(market))
    assert size <= 8 * kept_numbers(market) <= 2 * size
