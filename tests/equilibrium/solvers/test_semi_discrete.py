"""Linear valuations of two and three features, against closed forms, a fine grid and finite differences."""

import itertools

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


@pytest.mark.parametrize("width", [1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("features", [2, 3])
def test_an_advertiser_who_values_only_a_small_corner_spends_its_budget_there(features, width):
    answer = exactly(Market([1, 1], Linear([np.ones(features), np.eye(features)[0]], [width - features, 0.2])))
    assert answer.multipliers[0] == pytest.approx({2: 6, 3: 24}[features] / width ** (features + 1), rel=1e-6)
    assert answer.spend == pytest.approx([1, 1], rel=1e-7)


@pytest.mark.parametrize("signs", list(itertools.product([-1, 1], repeat=3)))
def test_a_small_corner_of_the_traffic_keeps_its_digits_beside_empty_bins(signs):
    traffic = [Histogram([0, 0.37, 1], [1 + sign, 1 - sign]) for sign in signs]
    answer = exactly(Market([1, 1], Linear([signs, [1, 1, 1]], [1e-4 - 0.37 * sum(signs), 0]), features=traffic))
    box = np.prod([0.37 if sign > 0 else 0.63 for sign in signs])
    assert answer.multipliers[0] == pytest.approx(24 * box / 1e-16, rel=1e-6)


@pytest.mark.parametrize(
    ("weights", "intercept", "traffic"),
    [
        (np.float32([0.1, 0.2, 0.4]), np.float32(-0.7), None),
        ([0.1, 0.2, 0], -0.3, None),
        ([1.2, -0.2, 0], -0.9, Histogram([0, 0.5, 1], [1, 0])),
        ([1, -1], -0.1, [Histogram([0, 0.8, 1], [1, 0]), Histogram([0, 0.8, 1], [0, 1])]),
        (
            [1.7, -1.2],
            -0.1,
            [Histogram([0, 0.344, 0.444, 1], [1, 100, 0]), Histogram([0, 0.577, 0.677, 1], [0, 100, 1])],
        ),
    ],
)
def test_value_that_is_only_rounding_or_has_no_traffic_is_no_value(weights, intercept, traffic):
    answer = exactly(Market([1, 1], Linear([weights, np.zeros(len(weights))], [intercept, 0.5]), features=traffic))
    assert answer.spend == pytest.approx([0, 1]) and answer.multipliers == pytest.approx([1, 2])


def test_an_answer_that_cannot_be_proved_is_estimated_with_a_warning(monkeypatch, first_sample):
    monkeypatch.setattr("equilibrium.solvers.semi_discrete._MOST_STEPS", 0)
    with pytest.warns(UserWarning, match="estimate"):
        answer = solve(KNOWN)
    assert answer.estimate and answer.multipliers == pytest.approx([24, 12], rel=0.05)
    with pytest.raises(InputError, match="`sample`"):
        certify(KNOWN, answer.multipliers, answer.allocation)


def test_the_warning_names_an_advertiser_whom_the_sample_misses(monkeypatch, first_sample):
    monkeypatch.setattr("equilibrium.solvers.semi_discrete._MOST_STEPS", 0)
    with pytest.warns(UserWarning, match="misses all that corner would buy"):
        solve(Market([1, 1], Linear([[1, 0], [-1, -1]], [0, 1e-4]), names=["wide", "corner"]))


def test_a_map_has_stripes_in_proportion_and_blanks_where_there_is_no_traffic():
    market = Market([1, 3], Linear([[0, 0]] * 2, 1), features=[Histogram([0, 1], [1]), Histogram([0, 0.2, 1], [0, 1])])
    *stripes, (owner, blank) = exactly(market).allocation.parts(market)
    areas = np.bincount([i for i, _ in stripes], [ConvexHull(own).volume for _, own in stripes])
    assert areas == pytest.approx([0.25, 0.75])
    assert owner == -1 and sorted(blank.tolist()) == [[0, 0], [0, 0.2], [1, 0], [1, 0.2]]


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


def grid(market, low=0, high=1):
    """The points of a fine grid over a box, and the impressions that each stands for."""
    marginals, rng = market.features.marginals, np.random.default_rng(0)
    side = {2: 400, 3: 72}[len(marginals)]
    # Each point is anywhere in its own cell, so that no border can run through a whole row of them.
    cells = np.indices([side] * len(marginals)).reshape(len(marginals), -1).T
    points = low + (cells + rng.random(cells.shape)) * (step := np.ones(len(marginals)) * (high - low) / side)
    density = np.prod([own.density(column) for own, column in zip(marginals, points.T)], axis=0)
    return points, market.impressions * step.prod() * density


def inside(vertices, points):
    if not len(vertices):
        return np.zeros(len(points))
    faces = ConvexHull(vertices).equations
    return (points @ faces[:, :-1].T + faces[:, -1] < 0).all(1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(14))
def test_random_markets_agree_with_a_fine_grid(seed):
    answer = exactly(market := random_market(seed, most=8))
    (points, supply), allocation = grid(market), answer.allocation
    held = np.transpose([inside(own, points) for own in allocation.vertices]) * allocation.shares
    surplus = market.values(points) * answer.multipliers - market.reserve
    assert supply @ (np.maximum(surplus.max(1), 0) - (held * surplus).sum(1)) <= 1e-7 * answer.spend.sum()
    assert held.sum(1).max() < 1 + 1e-9
    for i in np.flatnonzero(answer.spend):
        points, supply = grid(market, (own := allocation.vertices[i]).min(0), own.max(0))
        value = allocation.shares[i] * supply @ (inside(own, points) * market.values(points)[:, i])
        assert value == pytest.approx(answer.value[i], rel=0.03)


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
