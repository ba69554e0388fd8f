"""Random markets made to be awkward. Each family maps a NumPy generator to a Market."""

import numpy as np
from scipy import sparse

from equilibrium import Beta, Histogram, Market, Mixture, PiecewiseLinear, Table


def _lines(rng, n=None, pieces=None):
    n, pieces = n or rng.integers(2, 30), pieces or rng.integers(1, 12)
    return np.r_[0, np.sort(rng.random(pieces - 1)), 1], *rng.random((2, n, pieces))


def _market(rng, valuations, budgets=None, **options):
    """Any mix of utilities, sometimes a reserve, and budgets from scarce to plentiful."""
    n = valuations.count
    if budgets is None:
        supply = valuations.rows if isinstance(valuations, Table) else 1
        budgets = (0.1 + rng.random(n)) * rng.choice([0.1, 1, 10]) * supply / n
    utility = np.where(rng.random(n) < rng.choice([0, 0.5, 1]), "quasilinear", "linear").tolist()
    return Market(budgets, valuations, **({"utility": utility, "reserve": rng.choice([0, 0, 0.5])} | options))


def near_parallel(rng):
    knots, left, right = _lines(rng)
    nudge = 1 + 10 ** rng.uniform(-15, -3) * rng.standard_normal((2, *left.shape))
    return _market(rng, PiecewiseLinear(knots, left[0] * nudge[0], right[0] * nudge[1]))


def near_ties(rng):
    values = rng.integers(1, 4, (rng.integers(1, 40), rng.integers(2, 20)))
    return _market(rng, Table(values * (1 + 10 ** rng.uniform(-14, -4) * rng.random(values.shape))))


def slivers(rng):
    _, left, right = _lines(rng, pieces=10)
    inner = (
        rng.random(3)[:, None] * 0.9 + np.c_[np.zeros(3), 10 ** rng.uniform(-15, -9, 3), 10 ** rng.uniform(-8, -5, 3)]
    )
    return _market(rng, PiecewiseLinear(np.r_[0, np.sort(inner.ravel()), 1], left, right))


def alone(rng):
    return _market(rng, PiecewiseLinear(*_lines(rng, n=1)))


def identical(rng):
    knots, left, right = _lines(rng)
    return _market(rng, PiecewiseLinear(knots, left[:1] + 0 * left, right[:1] + 0 * right))


def extreme_units(rng):
    knots, left, right = _lines(rng)
    scale = 10 ** rng.uniform(-30, 30, (len(left), 1))
    budgets = 10 ** rng.uniform(-30, 30) * 10 ** rng.uniform(-2, 2, len(left))
    valuations = PiecewiseLinear(knots, left * scale, right * scale)
    return _market(rng, valuations, budgets, impressions=10 ** rng.uniform(0, 12), reserve=0)


def wild_table(rng):
    shape = rng.integers(1, 60), rng.integers(1, 30)
    values = rng.lognormal(0, 6, shape) * (rng.random(shape) < rng.choice([0.2, 1]))
    return _market(rng, Table(values, rng.lognormal(0, 4, shape[0])), rng.lognormal(0, 6, shape[1]))


def tents(rng):
    """Valuations that fall to exactly 0, each on its own knots."""
    peaks = np.sort(rng.random((rng.integers(2, 25), 3)))
    parts = [PiecewiseLinear.through([0, *peak, 1], [0, 0, 1, 0, 0]) for peak in peaks]
    return _market(rng, PiecewiseLinear.stack(parts))


def round_numbers(rng):
    """Budgets that bind exactly, bids that tie without sharing, and advertisers who sit out."""
    n, pieces = rng.integers(1, 7), rng.choice([1, 2, 4])
    left, right = rng.integers(0, 3, (2, n, pieces))
    valuations = PiecewiseLinear(np.linspace(0, 1, pieces + 1), left, right if rng.random() < 0.5 else left)
    return _market(rng, valuations, rng.integers(0, 5, n) / 4, reserve=rng.choice([0, 1]))


def uneven_traffic(rng):
    bells = [Beta(*(10 ** rng.uniform(-0.2, 2.5, 2))) for _ in range(2)]
    mixture = Mixture([*bells, Histogram([0, 0.3, 0.6, 1], [1, 0, 2])], [1, 1, rng.choice([0, 1])])
    return _market(rng, PiecewiseLinear(*_lines(rng, rng.integers(2, 8), 3)), features=rng.choice([bells[0], mixture]))


def chain(rng):
    """Each advertiser shares a row with the next, and values it more, so multipliers fall geometrically."""
    n = rng.integers(5, 100)
    values = sparse.diags_array([np.ones(n), np.full(n - 1, rng.choice([1, 1.1, 2]))], offsets=[0, 1])
    return _market(rng, Table(values), np.geomspace(1, rng.choice([1e-3, 1, 1e3]), n))


def ratings(rng):
    """Too many lines to carry them all, and ties everywhere."""
    shape = [(800, 20), (20, 500), (120, 100)][rng.integers(3)]
    return _market(rng, Table(rng.integers(0, rng.choice([2, 5, 100]), shape)))


def large_and_skewed(rng):
    knots, left, right = _lines(rng, 100, 80)
    scale = rng.lognormal(0, rng.choice([0.01, 1, 3]), left.shape) * (rng.random(left.shape) < rng.choice([0.1, 1]))
    return _market(rng, PiecewiseLinear(knots, left * scale, right * scale), rng.lognormal(-5, 2, 100))


def large_and_alike(rng):
    knots, left, right = _lines(rng, 100, 80)
    nudge = 1 + rng.choice([0, 1e-9, 1e-5, 1e-2]) * rng.random((2, *left.shape))
    return _market(rng, PiecewiseLinear(knots, left[0] * nudge[0], right[0] * nudge[1]))


FAMILIES = [
    *(near_parallel, near_ties, slivers, alone, identical, extreme_units, wild_table, tents, round_numbers),
    *(uneven_traffic, chain, ratings, large_and_skewed, large_and_alike),
]
