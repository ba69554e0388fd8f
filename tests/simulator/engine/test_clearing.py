"""Payments by hand, the compiled loop against a plain one, and what must hold under every combination."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equilibrium import Beta, InputError, Market
from scenarios import example_market
from simulator import Auction, Campaign, Conditions, Shift, make_policy, simulate
from simulator.policies import BUILT_IN
from tests.simulator import plain
from tests.simulator.spy import Spy

AUCTIONS = [Auction(), Auction("second-price"), Auction("gsp", [1, 0.6, 0.2]), Auction("vcg", [1, 0.6, 0.2])]
RULES = {
    "sda": ("sda", plain.Sda),
    "adaptive": ("adaptive", plain.Adaptive),
    "entropic": ("mirror-descent", plain.Entropic),
    "euclidean": (make_policy("mirror-descent", geometry="euclidean"), plain.Euclidean),
    "pid": (make_policy("pid", kp=0.02), plain.Pid),
    "unpaced": ("unpaced", plain.Plain),
}


@pytest.mark.parametrize(
    ("auction", "reserve", "spend", "value"),
    [
        ("first-price", 0, [0, 10, 0, 0], [0, 10, 0, 0]),
        ("first-price", 10, [0, 10, 0, 0], [0, 10, 0, 0]),
        ("first-price", 11, [0, 0, 0, 0], [0, 0, 0, 0]),
        ("second-price", 0, [0, 6, 0, 0], [0, 10, 0, 0]),
        ("second-price", 7, [0, 7, 0, 0], [0, 10, 0, 0]),
        ("gsp", 0, [0.25, 6, 0, 2], [1, 10, 0, 3]),
        ("gsp", 5, [0, 6, 0, 2.5], [0, 10, 0, 3]),
        ("vcg", 0, [0.25, 4.25, 0, 1.25], [1, 10, 0, 3]),
        ("vcg", 5, [0, 5.5, 0, 2.5], [0, 10, 0, 3]),
        (Auction("vcg", [1, 0.5]), 0, [0, 5, 0, 2], [0, 10, 0, 3]),
    ],
)
def test_payments_by_hand(auction, reserve, spend, value):
    run = simulate(Market([99] * 4, [[4, 10, 1, 6]], reserve=reserve), "unpaced", auction=auction)
    assert (run.spend.tolist(), run.value.tolist()) == (spend, value)


def test_a_bid_is_capped_by_what_is_left():
    market = Market([13, 99], [[10, 2], [10, 4], [10, 2], [10, 2]])
    run = simulate(market, "unpaced")
    assert (run.spend.tolist(), run.wins.tolist()) == ([13, 6], [2, 2])
    assert simulate(market, "unpaced", hard_budgets=False).spend.tolist() == [40, 0]


def test_ties_favour_nobody():
    run = simulate(Market([1e9] * 5, [[1, 1, 0.5, 1, 1]], 40_000), "unpaced", 1, auction=Auction("gsp", [1, 0.5]))
    assert run.value == pytest.approx([15_000, 15_000, 0, 15_000, 15_000], rel=0.025)


@pytest.mark.parametrize("auction", AUCTIONS, ids=lambda auction: auction.format)
@pytest.mark.parametrize("rules", [*([name] * 6 for name in RULES), list(RULES)], ids=[*RULES, "mixed"])
def test_the_compiled_loop_matches_a_plain_one(rules, auction):
    rng = np.random.default_rng(3)
    values, budgets = rng.random((500, 6)), rng.uniform(15, 90, 6)
    market = Market(budgets, values, utility=["linear", "quasilinear"] * 3, reserve=0.1)
    times = np.arange(500) + 0.5
    settings = {"auction": auction, "conditions": Conditions(duration=500, times=times, ticks=50)}
    simulate(market, spy := Spy(), **settings)
    bidders = [RULES[name][1](brief) for name, brief in zip(rules, spy.briefs)]
    spend, worth = plain.sell(market, values, times, [(10 * k, k / 50) for k in range(1, 50)], bidders, auction)

    run = simulate(market, [RULES[name][0] for name in rules], **settings)
    gain = worth - np.outer(market.quasilinear, spend)
    envy = np.maximum(gain * budgets[:, None] / budgets - gain.diagonal()[:, None], 0)
    assert run.spend == pytest.approx(spend, rel=1e-9)
    assert run.value == pytest.approx(worth.diagonal(), rel=1e-9)
    assert run.envy_matrix == pytest.approx(envy, abs=1e-7)
    solvent = np.isnan(run.exhausted_at)
    assert run.multipliers[solvent] == pytest.approx(np.array([one.multiplier for one in bidders])[solvent])


campaigns = st.builds(
    Campaign,
    start=st.sampled_from([0, 5]),
    stop=st.sampled_from([None, 40]),
    daily_budget=st.sampled_from([None, 0.05]),
    top_ups=st.sampled_from([(), [(30, 0.1)]]),
    report_delay=st.sampled_from([0, 2.5]),
    noise=st.sampled_from([0, 0.3]),
)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(list(BUILT_IN)), min_size=8, max_size=8),
    st.sampled_from(AUCTIONS),
    st.sampled_from(["linear", "quasilinear"]),
    st.lists(campaigns, max_size=8),
    st.sampled_from([None, [1, 0, 3]]),
    st.sampled_from([[], [Shift(10, Beta(3, 1), 30)]]),
)
def test_books_balance_and_batch_size_changes_nothing(policies, auction, utility, own, profile, shifts):
    market = example_market().with_impressions(400).replace(utility=utility)
    conditions = Conditions(60, profile, shifts, dict(zip(market.names, own)), ticks=30)
    run, *others = (
        simulate(
            market,
            policies,
            7,
            auction=auction,
            conditions=conditions,
            regret=True,
            batch_size=size,
            reference="steady",
        )
        for size in (None, 1, 7)
    )
    assert (run.trajectory.spend <= run.market.budgets).all()
    assert run.revenue == pytest.approx(run.spend.sum(), rel=1e-12)
    for other in others:
        assert np.array_equal(other.regret, run.regret)
        for name, path in vars(run.trajectory).items():
            assert np.array_equal(getattr(other.trajectory, name), path), name


def test_batch_size_changes_nothing_across_blocks():
    market = example_market().with_impressions(40_000)
    assert simulate(market, rng=1).to_frame().equals(simulate(market, rng=1, batch_size=97).to_frame())


@pytest.mark.parametrize("arguments", [("dutch",), ("gsp", [0.5, 1]), ("gsp", []), ("second-price", [1, 0.5])])
def test_bad_auctions_are_refused(arguments):
    with pytest.raises(InputError, match=r"format|positions"):
        Auction(*arguments)
