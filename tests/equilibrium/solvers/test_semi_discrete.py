"""Linear valuations of two and three features, against closed forms, a fine grid and finite differences."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from equilibrium import (
    Beta,
    Histogram,
    InputError,
    Linear,
    Logistic,
    Market,
    PiecewiseLinear,
    Polytopes,
    assess,
    certify,
    fair_division,
    sensitivity,
    solve,
    supporting_budgets,
)
from tests.linear_markets import random_market

KNOWN = Market([11, 2], Linear(np.eye(2)))
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def exactly(market):
    answer = solve(market)
    assert market.exact and not answer.estimate and answer.sample is None
    assert answer.certificate.tolerance == 1e-7 and certify(answer).passed
    return answer


@pytest.mark.parametrize(
    ("market", "multipliers", "spend"),
    [
        (KNOWN, [24, 12], [11, 2]),
        (Market([1, 1, 1], Linear(np.eye(3))), [4, 4, 4], [1, 1, 1]),
        (Market([11, 2], [Linear([1, 0]), Linear([0, 1])], impressions=1000), [0.024, 0.012], [11, 2]),
        # The highest of three uniform numbers has the mean 3/4.
        (Market([9, 9, 9], Linear(np.eye(3)), utility="quasilinear"), [1, 1, 1], [0.25] * 3),
        # It wins x > 1 / β, which costs β (1 - 1 / β²) / 2.
        (Market([0.75], Linear([1, 0]), reserve=1), [2], [0.75]),
        # Each values only its own corner. Those are worth 1/6, and in a cube 1/24.
        (Market([1, 1], Linear([[1, 1], [-1, -1]], [-1, 1])), [6, 6], [1, 1]),
        (Market([1], Linear([1, 1, 1], -2)), [24], [1]),
        (Market([1, 3], Linear([[1, 2], [2, 4]])), [8 / 3, 4 / 3], [1, 3]),
        # The second is outbid everywhere, the third has no budget, and the fourth values nothing.
        (
            Market([9, 9, 0, 9], Linear([[2, 2], [1, 2], [5, 5], [-1, 0]]), utility="quasilinear"),
            [1, 1, 0, 1],
            [2, 0, 0, 0],
        ),
        # Unpaced advertisers share evenly, as far as their budgets go, and a bid at the reserve is sold.
        (Market([0.1, 5, 9], Linear([[1, 1]] * 3), utility="quasilinear"), [1, 1, 1], [0.1, 0.45, 0.45]),
        (Market([9], Linear([0, 0], 0.5), utility="quasilinear", reserve=0.5), [1], [0.5]),
        (Market([0.2], Linear([0, 0], 2), reserve=0.5), [0.25], [0.2]),
        (
            Market([1], Linear([1, 1]), features=[Histogram([0, 0.5, 1], [1, 0]), Histogram([0, 0.5, 1], [1, 3])]),
            [8 / 7],
            [1],
        ),
        (Market([0, 0], Linear(np.eye(2))), [0, 0], [0, 0]),
    ],
)
def test_closed_forms(market, multipliers, spend):
    answer = exactly(market)
    assert answer.multipliers == pytest.approx(multipliers, rel=1e-10)
    assert answer.spend == pytest.approx(spend, rel=1e-10)


def test_the_polygons_are_those_of_the_known_answer():
    first, second = exactly(KNOWN).allocation.vertices
    assert sorted(first.round(9).tolist()) == [[0, 0], [0.5, 1], [1, 0], [1, 1]]
    assert sorted(second.round(9).tolist()) == [[0, 0], [0, 1], [0.5, 1]]
    x, y = first.T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(0.75)


def test_one_feature_that_matters_gives_the_answer_of_one_feature():
    rng, traffic = np.random.default_rng(0), Histogram([0, 0.2, 0.7, 1], [3, 1, 2])
    ends, budgets, how = rng.random((6, 2)), rng.random(6) / 4, {"utility": "quasilinear", "reserve": 0.2}
    lines = solve(Market(budgets, PiecewiseLinear.through([0, 1], ends), features=traffic, **how))
    weights = np.c_[np.zeros((6, 2)), ends[:, 1] - ends[:, 0]]
    planes = exactly(Market(budgets, Linear(weights, ends[:, 0]), features=traffic, **how))
    assert planes.multipliers == pytest.approx(lines.multipliers, rel=1e-8)


def grid(market):
    """Points that each stand for an equal share of the traffic."""
    side = {2: 500, 3: 64}[market.features.dimensions]
    # Each axis is offset by its own irrational amount, so that no border runs through a whole row of points.
    axes = [
        own.quantile((np.arange(side) + 0.5 + k**0.5 / 1e4) / side)
        for k, own in enumerate(market.features.marginals, 1)
    ]
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))


@pytest.mark.parametrize("seed", range(14))
def test_random_markets_agree_with_a_fine_grid(seed):
    answer = exactly(market := random_market(seed, most=8))
    values, held = market.values(points := grid(market)), np.zeros((len(points), market.count))
    for i, (vertices, share) in enumerate(zip(answer.allocation.vertices, answer.allocation.shares)):
        if len(vertices):
            faces = ConvexHull(vertices).equations
            held[:, i] = share * (points @ faces[:, :-1].T + faces[:, -1] < 0).all(1)
    bids, money = values * answer.multipliers, answer.spend.sum() or 1
    price = np.maximum(bids.max(1), market.reserve)
    assert abs(market.impressions * (held * bids).mean(0) - answer.spend).sum() < 0.03 * money
    assert market.impressions * np.mean(price - market.reserve - (held * (bids - market.reserve)).sum(1)) < 1e-6 * money
    assert held.sum(1).max() < 1 + 1e-9


@pytest.mark.parametrize("seed", range(100, 170))
def test_awkward_markets_are_exact(seed):
    answer = exactly(market := random_market(seed, most=12))
    paced = market.bidders & ~(market.quasilinear & (answer.multipliers == 1))
    assert answer.spend[paced] == pytest.approx(market.budgets[paced], rel=1e-7)


@pytest.mark.parametrize(
    ("vertices", "shares", "multipliers", "residuals"),
    [
        # Under equal multipliers of 3, each wins its triangle for 1.
        ([[[0, 0], [1, 0], [1, 1]], [[0, 0], [0, 1], [1, 1]]], None, [3, 3], [0, 0, 0, 0]),
        ([[[0, 0], [0, 1], [1, 1]], [[0, 0], [1, 0], [1, 1]]], None, [3, 3], [0.5, 0.5, 0, 0]),
        ([[[0, 0], [1, 0], [1, 1]], []], None, [3, 3], [1, 0, 0.5, 0]),
        ([SQUARE, [[0, 0], [0, 1], [1, 1]]], None, [3, 3], [0.5, 0.5, 0, 0.5]),
        ([SQUARE, SQUARE], [0.5, 0.75], [3, 3], [0.25, 0.375, 0, 0.25]),
    ],
)
def test_the_certificate_is_worked_out_from_the_polygons(vertices, shares, multipliers, residuals):
    proof = certify(KNOWN.replace(budgets=[1, 1]), multipliers, Polytopes(vertices, shares))
    assert [proof.budget, proof.mispricing, proof.unsold, proof.overlap] == pytest.approx(residuals, abs=1e-12)


@pytest.mark.parametrize(
    "vertices", [3, [SQUARE], [SQUARE, [[0, 2], [1, 1], [0, 0]]], [np.eye(3), np.eye(3)], [[1], [1]]]
)
def test_bad_polygons_are_refused(vertices):
    with pytest.raises(InputError, match="vertices"):
        certify(KNOWN, [1, 1], vertices)


@pytest.mark.parametrize(
    ("market", "samples"),
    [
        (KNOWN, 256),
        (KNOWN.replace(features=Beta(2, 2)), None),
        (KNOWN.replace(valuations=Logistic(np.eye(2))), None),
        (Market([1, 2], Linear(np.eye(2, 4))), None),
    ],
)
def test_samples_and_other_markets_are_estimated(market, samples, monkeypatch):
    for name in ("FIRST_ROWS", "MOST_ROWS"):
        monkeypatch.setattr(f"equilibrium.solvers.sampled.{name}", 256)
    answer = solve(market, samples=samples)
    assert answer.estimate and answer.confidence.shape == (2, 2)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 6, 7, 9, 11, 16, 18, 25, 32])
def test_sensitivity_is_the_finite_difference(seed):
    answer = exactly(market := random_market(seed, most=6))
    found = sensitivity(answer)
    assert not found.estimate
    for j in np.flatnonzero(market.budgets):
        step = 1e-6 * market.budgets[j]
        moved = solve(market.replace(budgets=market.budgets + step * (np.arange(market.count) == j)))
        change = (moved.multipliers - answer.multipliers) / np.maximum(answer.multipliers, 1e-300)
        predicted = step * found.multipliers[:, j] / np.maximum(answer.multipliers, 1e-300)
        assert predicted == pytest.approx(change, rel=1e-3, abs=1e-11)
        assert step * found.revenue[j] == pytest.approx(moved.spend.sum() - answer.spend.sum(), abs=1e-3 * step)


def test_polytopes_are_assessed():
    fair = fair_division(Linear([[1, 0, 0.2], [0, 1, -1], [0.5, 0.5, 1], [1, 1, 2]]))
    found = assess(fair.market, fair.allocation)
    assert found.is_equilibrium and found.is_envy_free and found.is_proportional and found.is_pareto_optimal
    assert supporting_budgets(KNOWN, solve(KNOWN).allocation) == pytest.approx([11 / 13, 2 / 13], rel=1e-5)
    left, right = [[0, 0], [0.5, 0], [0.5, 1], [0, 1]], [[1, 0], [0.5, 0], [0.5, 1], [1, 1]]
    halves = assess(KNOWN.replace(budgets=[1, 1]), [right, left])
    assert halves.value == pytest.approx([3 / 8, 1 / 4]) and halves.is_envy_free and not halves.is_pareto_optimal
