"""Markets of many features."""

import numpy as np
import pytest
from scipy import stats

from equilibrium import Bump, Linear, Logistic, Market, solve

# Advertiser i values θ_i. If β_2 = β_1 / 2, the second wins 1/6 in value and the first 11/24.
KNOWN, ANSWER = Market([11, 2], Linear(np.eye(2))), np.array([24, 12])


@pytest.mark.slow
def test_the_intervals_cover_a_known_answer():
    bounds = np.array([solve(KNOWN, samples=512, rng=seed).confidence for seed in range(100)])
    covered = (bounds[:, :, 0] <= ANSWER) & (bounds[:, :, 1] >= ANSWER)
    assert (covered.mean(0) >= 0.88).all()
    assert (np.diff(bounds)[:, :, 0].mean(0) / ANSWER < 0.1).all()


def test_an_estimate_is_close_and_says_what_it_is():
    found = solve(KNOWN.replace(valuations=lambda theta: theta))
    assert found.multipliers == pytest.approx(ANSWER, rel=2e-3)
    assert found.estimate and found.certificate.passed and found.method.startswith("sampled")
    assert {"multiplier_low", "multiplier_high"} <= set(found.to_frame())


def test_sda_solves_a_market_of_many_features():
    assert solve(KNOWN, "sda", samples=400_000).multipliers == pytest.approx(ANSWER, rel=0.01)


@pytest.mark.parametrize(
    ("valuation", "features", "mean"),
    [
        (lambda theta: np.sin(np.pi * theta[:, 0]), None, 2 / np.pi),
        (lambda theta: theta[:, 0] * theta[:, 1], [stats.beta(2, 1), stats.triang(0.5)], 1 / 3),
        (lambda theta: theta[:, 0], stats.dirichlet([1, 2, 1]), 1 / 4),
        (lambda theta: theta[:, 0], stats.Uniform(a=0.5, b=1), 3 / 4),
        (Linear([1, 2, 3], intercept=1), None, 4),
        (Logistic([4, 4], intercept=-4, scale=6), None, 3),
        (Bump([0.5, 0.5], 0.1, height=2), None, 2 * 2 * np.pi * 0.01),
    ],
)
def test_a_lone_advertiser_pays_its_budget_for_its_mean_value(valuation, features, mean):
    found = solve(Market([1], valuation, features=features), samples=2**15)
    assert found.multipliers == pytest.approx([1 / mean], rel=0.015)


@pytest.mark.slow
def test_the_stated_error_is_that_on_fresh_draws_and_the_sample_grows_to_lower_it(monkeypatch):
    rng = np.random.default_rng(1)
    market = Market(rng.uniform(1, 2, 12), Linear(rng.dirichlet(np.ones(6), 12)))
    values = market.values(rng.random((2_000_000, 6)))

    def error(found):
        bids = values * found.multipliers
        return abs(np.bincount(bids.argmax(1), bids.max(1)) / len(bids) - found.spend).sum() / found.spend.sum()

    small = solve(market, samples=1024)
    assert small.sampling_error == pytest.approx(error(small), rel=0.6) and small.sampling_error > 0.01
    monkeypatch.setattr("equilibrium.solvers.sampled.FIRST_ROWS", 1024)
    grown = solve(market)
    assert grown.sampling_error < 0.003 and error(grown) < 0.005


def test_tied_advertisers_are_no_sampling_error():
    assert solve(Market([1, 3], Linear([[1, 2], [1, 2]])), samples=2**16).sampling_error < 1e-3
