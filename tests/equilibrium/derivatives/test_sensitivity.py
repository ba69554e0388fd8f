"""Derivatives against closed forms, and against finite differences of whole solves."""

import numpy as np
import pytest
from scipy import sparse

from equilibrium import Histogram, InputError, Market, PiecewiseLinear, Table, sensitivity, solve
from scenarios import example_market
from simulator import solve_reference
from tests import hard_markets

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LINES = [[0, 1], [1, 0]]
OPPOSED = Market([3 / 16, 3 / 16], PiecewiseLinear.through([0, 1], LINES))
KNOWN = np.array([[32, 8], [8, 32]]) / 15


def differences(answer, j, share):
    """One-sided differences of multipliers, spend and value, for a step of this share of j's budget."""
    market = answer.market
    step = share * market.budgets[j]
    moved = solve(market.replace(budgets=market.budgets + step * np.eye(market.count)[j]))
    return [(getattr(moved, name) - getattr(answer, name)) / step for name in ("multipliers", "spend", "value")]


def slopes(market, j, share):
    """The same from a parabola through three solves on one side. At a kink itself a solve is less exact."""
    step = share * market.budgets[j]
    answers = [solve(market.replace(budgets=market.budgets + k * step * np.eye(market.count)[j])) for k in (1, 2, 3)]
    first, second, third = (np.array([one.multipliers, one.spend, one.value]) for one in answers)
    return (-5 * first + 8 * second - 3 * third) / (2 * step)


def check(market, budgets=None, unique_spend=True):
    """Each error is in money, or in shares of a multiplier, for a change of one whole budget."""
    found = sensitivity(answer := solve(market))
    for j in np.flatnonzero(market.budgets)[:budgets]:
        multipliers, spend, value = differences(answer, j, 1e-5)
        relative = market.budgets[j] / np.where(answer.multipliers > 0, answer.multipliers, 1)
        assert found.multipliers[:, j] * relative == pytest.approx(multipliers * relative, abs=1e-4)
        if unique_spend:
            assert found.spend[:, j] == pytest.approx(spend, abs=1e-4)
            assert found.value[:, j] * answer.multipliers == pytest.approx(value * answer.multipliers, abs=1e-4)
            assert found.revenue[j] == pytest.approx(spend.sum(), abs=1e-4)
    return found


def test_two_opposed_advertisers():
    found = sensitivity(solve(OPPOSED))
    assert found.multipliers == pytest.approx(KNOWN)
    assert found.spend == pytest.approx(np.eye(2)) and found.revenue == pytest.approx([1, 1])
    assert found.value == pytest.approx(np.array([[2, -2], [-2, 2]]) / 5)
    assert not found.kinks.any() and not found.estimate


def test_the_bundled_market():
    found = check(example_market())
    assert not found.kinks.any() and not found.multipliers[[1, 4]].any() and found.spend[1, 0] < 0


@pytest.mark.parametrize("family", ["tents", "slivers", "uneven_traffic", "extreme_units", "chain", "alone"])
@pytest.mark.parametrize("seed", range(3))
def test_awkward_markets(family, seed):
    check(getattr(hard_markets, family)(np.random.default_rng(seed)), budgets=2)


@pytest.mark.parametrize("family", ["round_numbers", "identical", "near_parallel"])
@pytest.mark.parametrize("seed", range(8))
def test_markets_full_of_ties(family, seed):
    check(getattr(hard_markets, family)(np.random.default_rng(seed)), budgets=2, unique_spend=False)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("seed", range(4))
def test_tables(form, seed):
    rng = np.random.default_rng(seed)
    table = Table(form(rng.random((30, 5)) * (rng.random((30, 5)) < 0.6)), rng.uniform(0.5, 2, 30))
    utility = ["linear", "quasilinear", "quasilinear", "linear", "quasilinear"]
    assert not check(Market(rng.uniform(1, 7, 5), table, utility=utility, reserve=0.2 * seed)).kinks.any()


WITH_MIDDLE = PiecewiseLinear.through([0, 1], [*LINES, [0.25, 0.25]])
KINKS = {
    "a tie without a share": (Market([1, 1], [[1, 1], [0, 1]]), [True, True]),
    "budgets that bind at the ceiling": (OPPOSED.replace(budgets=[3 / 8, 3 / 8], utility="quasilinear"), [True, True]),
    "a crossing where traffic steps": (
        OPPOSED.replace(budgets=[1, 2], features=Histogram([0, 0.5, 1], [2, 1])),
        [True, True],
    ),
    "a crossing at the reserve": (OPPOSED.replace(reserve=0.25), [True, True]),
    "three bids through one point": (
        Market([3 / 16, 3 / 16, 1], WITH_MIDDLE, utility=["linear", "linear", "quasilinear"]),
        [True, True, False],
    ),
    "a third bid that can cut in": (
        Market(
            [3 / 32, 3 / 32, 1 / 8],
            PiecewiseLinear([0, 0.5, 1], [[0, 0], [1, 0], [0.5, 0.5]], [[1, 0], [0, 0], [0.5, 0.5]]),
        ),
        [True, True, True],
    ),
    "a kink that one budget cannot reach": (Market([1, 1, 1], [[1, 1, 0], [0, 1, 0], [0, 0, 1]]), [True, True, False]),
}


@pytest.mark.parametrize("name", KINKS)
def test_a_kink_is_flagged_and_gives_the_rising_side(name):
    market, kinks = KINKS[name]
    found = sensitivity(solve(market))
    assert found.kinks.tolist() == kinks
    for j, kink in enumerate(kinks):
        rising, falling = slopes(market, j, 1e-3), slopes(market, j, -1e-3)
        assert np.array([found.multipliers, found.spend, found.value])[..., j] == pytest.approx(rising, abs=1e-4)
        assert np.allclose(rising, falling, atol=1e-2) != kink


def test_a_budget_of_nothing_is_a_kink_whose_first_money_displaces_others():
    market = Market([3 / 16, 3 / 16, 0], WITH_MIDDLE)
    found, answer, step = check(market), solve(market), 1e-6
    entered = solve(market.replace(budgets=[3 / 16, 3 / 16, step]))
    assert found.kinks.tolist() == [False, False, True] and not found.multipliers[2, :2].any()
    assert found.value[:, 2] == pytest.approx((entered.value - answer.value) / step, rel=1e-4)
    assert found.multipliers[:2, 2] == pytest.approx((entered.multipliers - answer.multipliers)[:2] / step, rel=1e-4)


def test_a_rough_answer_gets_exact_derivatives():
    assert sensitivity(solve(OPPOSED, "sda")).multipliers == pytest.approx(KNOWN)


def test_a_sample_is_smoothed_to_the_derivatives_of_its_source():
    sampled = Market(OPPOSED.budgets, lambda theta: np.c_[theta, 1 - theta])
    logged = OPPOSED.with_rows(OPPOSED.values(np.random.default_rng(0).random((20_000, 1))))
    for found, error in (
        (sensitivity(solve(sampled, samples=8192)), 0.02),
        (sensitivity(solve(logged), smooth=True), 0.1),
    ):
        assert found.estimate and found.multipliers == pytest.approx(KNOWN, abs=error)
    bundled = example_market()
    found = sensitivity(solve(bundled.replace(valuations=lambda theta: bundled.values(theta)), samples=16_384))
    assert found.spend == pytest.approx(sensitivity(solve(bundled)).spend, abs=0.03)


def test_where_it_does_not_apply_it_says_what_to_use(monkeypatch):
    answer = solve(OPPOSED)
    with pytest.raises(InputError, match=r"paper's setting.*what-if"):
        sensitivity(solve_reference(OPPOSED, "second-price"))
    with pytest.raises(InputError, match="not a Market"):
        sensitivity(OPPOSED)
    monkeypatch.setattr("equilibrium.derivatives.winning_bids.MAX_ADVERTISERS", 1)
    with pytest.raises(InputError, match=r"2 advertisers is past the limit.*what-if"):
        sensitivity(answer)
