"""Distributions of one feature on [0, 1] whose partial moments are known, so that markets on them solve exactly."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats
from equilibrium.support.errors import InputError

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Distribution(ABC):
    """Where impressions' features come from."""

    @property
    def dimensions(self) -> int:
        return 1

    @property
    def exact(self) -> bool:
        """Whether `moments` and `density` are available."""
        return False

    @abstractmethod
    def spread(self, rng: np.random.Generator, size: int) -> Floats:
        """Points (size x dimensions) that cover the distribution evenly: scrambled Sobol where possible."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent draws, size x dimensions."""


def sobol(rng: np.random.Generator, size: int, dimensions: int) -> Floats:
    from scipy.stats import qmc

    power = max(size - 1, 1).bit_length()
    return qmc.Sobol(dimensions, bits=52, rng=rng).random_base2(power)[:size]


class Density(Distribution):
    """One feature on [0, 1]. A subclass gives `density` and `moments`; the rest follows from them."""

    @property
    def exact(self) -> bool:
        return True

    @property
    def stepwise(self) -> bool:
        """Whether the density is constant between neighbouring `breaks`."""
        return False

    @property
    def breaks(self) -> Floats:
        """Points from 0 to 1 between which the density is smooth and has one peak at most."""
        return np.array([0.0, 1.0])

    @abstractmethod
    def density(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def moments(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The integrals of f(θ) and of (θ - low) f(θ) over each [low, high]."""

    def divide(self, low: Floats, high: Floats, below: Floats, above: Floats) -> Floats:
        """The points that divide the mass of each [low, high] as `below` to `above`, which add up to 1."""
        mass = self.moments(low, high)[0]
        # Measuring from the nearer end keeps the precision of a small share.
        from_low = below <= above
        wanted = np.where(from_low, below, above) * mass
        least, most, point = low.copy(), high.copy(), np.minimum(low + below * (high - low), high)
        todo = np.arange(len(low))
        for _ in range(200):
            x, near = point[todo], from_low[todo]
            found = self.moments(np.where(near, low[todo], x), np.where(near, x, high[todo]))[0]
            excess = np.where(near, 1, -1) * (found - wanted[todo])
            least[todo], most[todo] = np.where(excess < 0, x, least[todo]), np.where(excess > 0, x, most[todo])
            with np.errstate(all="ignore"):
                newton = x - excess / self.density(x)
            done = (abs(excess) <= 1e-14 * wanted[todo]) | (most[todo] - least[todo] <= 2 * np.spacing(x))
            done |= (newton == x) & (abs(excess) <= 1e-3 * mass[todo])
            inside = (least[todo] < newton) & (newton < most[todo])
            point[todo] = np.where(done, x, np.where(inside, newton, (least[todo] + most[todo]) / 2))
            if not (todo := todo[~done]).size:
                break
        return point

    def quantile(self, share: Floats) -> Floats:
        return self.divide(np.zeros_like(share), np.ones_like(share), share, 1 - share)

    def spread(self, rng: np.random.Generator, size: int) -> Floats:
        return self.quantile(sobol(rng, size, 1)[:, 0])[:, None]

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.quantile(rng.random(size))[:, None]


@dataclass(frozen=True, eq=False, init=False)
class Histogram(Density):
    """Traffic whose share between neighbouring `edges` is in proportion to `weights`."""

    edges: Floats
    weights: Floats

    def __init__(self, edges: ArrayLike, weights: ArrayLike) -> None:
        edges = checks.grid("edges", edges)
        checks.settle(self, edges=edges, weights=checks.proportions("weights", weights, len(edges) - 1))

    @property
    def stepwise(self) -> bool:
        return True

    @property
    def breaks(self) -> Floats:
        return self.edges

    def density(self, theta: Floats) -> Floats:
        return (self.weights / np.diff(self.edges))[piece_of(self.edges, theta)]

    def moments(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        first, last = piece_of(self.edges, low), piece_of(self.edges, high)
        head = np.minimum(high, self.edges[first + 1]) - low
        tail = np.where(last > first, high - self.edges[last], 0)
        head_mass, tail_mass = head * self.density(low), tail * self.density(high)
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        running = np.cumsum(np.c_[[0, 0], [self.weights, self.weights * middles]], axis=1)
        mass, moment = running[:, last] - running[:, np.minimum(first + 1, last)]
        moment += head_mass * head / 2 - low * mass + tail_mass * (high - low - tail / 2)
        return head_mass + mass + tail_mass, moment

    def quantile(self, share: Floats) -> Floats:
        if len(self.weights) == 1:
            return share
        used = np.flatnonzero(self.weights)
        running = np.r_[0, np.cumsum(self.weights[used])]
        k = piece_of(running, share)
        along = np.minimum((share - running[k]) / self.weights[used][k], 1)
        return self.edges[used][k] + along * np.diff(self.edges)[used][k]


class Uniform(Histogram):
    """Traffic spread evenly over [0, 1]."""

    def __init__(self) -> None:
        super().__init__([0, 1], [1])


@dataclass(frozen=True)
class Beta(Density):
    """Traffic with density in proportion to θ^(a - 1) (1 - θ)^(b - 1)."""

    a: float
    b: float

    def __post_init__(self) -> None:
        checks.settle(self, a=checks.number("a", self.a, positive=True), b=checks.number("b", self.b, positive=True))

    @property
    def breaks(self) -> Floats:
        tails = np.array([1e-9, 1e-6, 1e-4, 0.003, 0.03, 0.2])
        inner = self.quantile(np.r_[tails, 0.5, 1 - tails])
        return np.unique(np.r_[0, inner[(inner > 1e-6) & (inner < 1 - 1e-6)], 1])

    def density(self, theta: Floats) -> Floats:
        a, b = self.a, self.b
        with np.errstate(over="ignore"):
            return np.exp(special.xlogy(a - 1, theta) + special.xlog1py(b - 1, -theta) - special.betaln(a, b))

    def moments(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        # Above the mean, integrate the mirror image: a thin upper tail would vanish in 1 - cdf.
        mirror = low > self.a / (self.a + self.b)
        a, b = np.where(mirror, self.b, self.a), np.where(mirror, self.a, self.b)
        start, end = np.where(mirror, 1 - high, low), np.where(mirror, 1 - low, high)
        tail = special.betainc(a, b, end)
        mass = tail - special.betainc(a, b, start)
        raw = a / (a + b) * (special.betainc(a + 1, b, end) - special.betainc(a + 1, b, start))
        moment = np.where(mirror, end * mass - raw, raw - start * mass)
        # On a narrow interval those differences cancel, while quadrature is exact to rounding.
        width = high - low
        narrow = (mass < 0.02 * tail) & (width < 0.2 * np.minimum(low, 1 - high))
        offsets = width[narrow, None] * (_NODES + 1) / 2
        parts = self.density(low[narrow, None] + offsets) * _WEIGHTS * width[narrow, None] / 2
        mass[narrow], moment[narrow] = parts.sum(1), (parts * offsets).sum(1)
        return mass, np.clip(moment, 0, mass * width)

    def quantile(self, share: Floats) -> Floats:
        return special.betaincinv(self.a, self.b, share)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.beta(self.a, self.b, (size, 1))


@checked
@dataclass(frozen=True, eq=False, init=False)
class Mixture(Density):
    """Traffic drawn from each of `components` in proportion to `weights`. It is exact if they all are."""

    components: tuple[Distribution, ...]
    weights: Floats
    _densities: list[tuple[float, Density]] = field(repr=False)

    def __init__(self, components: Sequence[Any], weights: ArrayLike) -> None:
        weights = checks.proportions("weights", weights, len(components))
        if not all(isinstance(part, Distribution) for part in components):
            raise InputError("components: each must be a pacelab distribution, such as Beta or Histogram")
        if len({part.dimensions for part in components}) > 1:
            raise InputError("components: all must have the same number of features")
        densities = [(w, part) for w, part in zip(weights, components) if isinstance(part, Density) and part.exact]
        checks.settle(self, components=tuple(components), weights=weights, _densities=densities)

    @property
    def dimensions(self) -> int:
        return self.components[0].dimensions

    @property
    def exact(self) -> bool:
        return len(self._densities) == len(self.components)

    @property
    def stepwise(self) -> bool:
        return all(part.stepwise for _, part in self._densities)

    @property
    def breaks(self) -> Floats:
        return np.unique(np.concatenate([part.breaks for _, part in self._densities]))

    def density(self, theta: Floats) -> Floats:
        return np.sum([weight * part.density(theta) for weight, part in self._densities if weight], axis=0)

    def moments(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        mass, moment = np.sum([weight * np.array(part.moments(low, high)) for weight, part in self._densities], axis=0)
        return mass, moment

    def spread(self, rng: np.random.Generator, size: int) -> Floats:
        ends = np.minimum(np.floor(np.cumsum(self.weights) * size + rng.random()), size).astype(int)
        counts = np.diff(np.r_[0, ends[:-1], size])
        return np.concatenate([part.spread(rng, int(m)) for part, m in zip(self.components, counts) if m])

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return sample_each(self.components, rng.choice(len(self.weights), size, p=self.weights), rng)


def sample_each(parts: Sequence[Distribution], which: checks.Ints, rng: np.random.Generator) -> Floats:
    """One draw for each entry of `which`, from the part that it numbers."""
    features = np.empty((len(which), parts[0].dimensions))
    for k in np.flatnonzero(np.bincount(which)).tolist():
        chosen = which == k
        features[chosen] = parts[k].sample(rng, int(chosen.sum()))
    return features


def piece_of(knots: Floats, theta: ArrayLike) -> checks.Ints:
    """The piece that holds each point. A knot belongs to the piece on its right."""
    return np.searchsorted(knots[1:-1], theta, side="right")
