"""Random markets with linear valuations of two or three features, made to be awkward."""

import numpy as np

from equilibrium import Histogram, Linear, Market

KINDS = ("positive", "through the origin", "signed", "whole numbers", "proportional", "nearly proportional", "corners")


def random_market(seed, most=30):
    rng = np.random.default_rng(seed)
    dimensions, count, kind = rng.integers(2, 4), rng.integers(1, most + 1), KINDS[seed % len(KINDS)]
    planes = rng.random((count, dimensions + 1))
    if kind == "through the origin":
        planes[:, -1] = 0
    elif kind == "whole numbers":
        planes = rng.integers(-1, 3, planes.shape).astype(float)
    elif kind != "positive":
        planes = rng.normal(size=planes.shape)
    if kind == "corners":
        planes[:, -1] = 10 ** rng.uniform(-2, 0, count) - np.maximum(planes[:, :-1], 0).sum(1)
    if "proportional" in kind:
        planes[0, :-1] *= rng.integers(2)
        planes = planes[rng.integers(0, count // 3 + 1, count)] * rng.choice([0.5, 1, 1, 1.7], (count, 1))
    if kind == "nearly proportional":
        planes *= 1 + 10 ** rng.uniform(-12, -2) * rng.normal(size=planes.shape)
    if rng.random() < 0.3:
        planes *= 10 ** rng.uniform(-3, 3, (count, 1))
    impressions = rng.choice([1, 1e6])
    budgets = impressions * 10 ** rng.uniform(-2, 0.5) / count * 10 ** rng.uniform(-rng.choice([1, 4]), 0, count)
    utility = np.where(rng.random(count) < rng.choice([0, 0.5, 1]), "quasilinear", "linear")
    features = [histogram(rng) for _ in range(dimensions)] if rng.random() < 0.5 else None
    valuations, reserve = Linear(planes[:, :-1], planes[:, -1]), rng.choice([0, 0, 0.01, 0.3, 1])
    return Market(budgets * (rng.random(count) > 0.05), valuations, impressions, utility, features, reserve)


def histogram(rng):
    bins = rng.integers(1, 7)
    edges = np.linspace(0, 1, bins + 1) if rng.random() < 0.5 else np.r_[0, np.sort(rng.random(bins - 1)), 1]
    weights = 10 ** rng.uniform(-2, 0, bins) * (rng.random(bins) > 0.1)
    return Histogram(edges, weights + (not weights.any()))
