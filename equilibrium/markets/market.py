"""A market: who has what to spend, and on what."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from equilibrium.markets.clipping import cut_out
from equilibrium.markets.cube import Cube
from equilibrium.markets.distributions import Density, Distribution
from equilibrium.markets.features import as_distribution
from equilibrium.markets.functions import stack
from equilibrium.markets.pieces import Pieces
from equilibrium.markets.piecewise import PiecewiseLinear
from equilibrium.markets.table import Table
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Flags, Floats, Seed
from equilibrium.support.display import Display, Displayed, Listing, counted
from equilibrium.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

UTILITIES = ("linear", "quasilinear")


@checked
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Market(Displayed):
    """Advertisers with `budgets` (money for the whole horizon) and `valuations` (money per impression).

    valuations   a `PiecewiseLinear`; a `Table`, array, DataFrame or sparse matrix with a row per impression;
                 any function from features (m x d) to values (m x n); or a list of such functions
    impressions  how many there are: 1 by default, or a table's total supply
    utility      "linear" (value won) or "quasilinear" (value less spend), for all or one per advertiser
    features     a distribution, ours or SciPy's, or a list with one per feature; uniform by default
    reserve      the lowest price of an impression
    """

    budgets: Floats
    valuations: Any
    impressions: float
    utility: tuple[str, ...]
    features: Distribution
    reserve: float
    names: tuple[str, ...]

    def __init__(
        self,
        budgets: ArrayLike,
        valuations: Any,
        impressions: float | None = None,
        utility: str | Sequence[str] = "linear",
        features: Any = None,
        reserve: float = 0.0,
        names: Sequence[str] | None = None,
    ) -> None:
        budgets = checks.numbers("budgets", budgets, 1)
        count = checks.whole("number of advertisers", len(budgets), 1, checks.MAX_ADVERTISERS)
        names = getattr(valuations, "columns", None) if names is None else names
        valuations = _valuations(valuations)
        if not (isinstance(valuations, Table) and sparse.issparse(valuations.values)):
            checks.within("valuations that are not a sparse table", count, checks.MAX_DENSE_ADVERTISERS, "advertisers")
        if impressions is None:
            impressions = valuations.supply.sum() if isinstance(valuations, Table) else 1
        utilities = [utility] * count if isinstance(utility, str) else list(utility)
        if len(utilities) != count:
            raise InputError(f"utility: expected one for all, or one for each of {count} advertisers")
        for kind in dict.fromkeys(map(str, utilities)):
            checks.choice("utility", kind, UTILITIES)
        checks.settle(
            self,
            budgets=budgets,
            valuations=valuations,
            impressions=checks.number("impressions", impressions, positive=True),
            utility=tuple(map(str, utilities)),
            features=_features(features, valuations),
            reserve=checks.number("reserve", reserve),
            names=_names(names, count),
        )
        if not self.piecewise:
            # The number of trial impressions differs from that of advertisers, so that a transposed result shows.
            self.values(self.features.sample(np.random.default_rng(0), count % 64 + 2))
        elif valuations.count != count:
            raise InputError(f"there are {count} budgets, but valuations for {valuations.count} advertisers")

    @property
    def count(self) -> int:
        """The number of advertisers."""
        return len(self.budgets)

    @property
    def exact(self) -> bool:
        """Whether the equilibrium can be computed exactly, without sampling."""
        return self.piecewise or self._cube is not None

    @property
    def piecewise(self) -> bool:
        """Whether it has `pieces`: it is a table, or piecewise linear in one feature whose moments are known."""
        lines = isinstance(self.valuations, PiecewiseLinear)
        return isinstance(self.valuations, Table) or (lines and self.features.exact)

    @property
    def cube(self) -> Cube:
        """The market as planes over the unit cube."""
        if self._cube is None:
            raise InputError("this needs `Linear` valuations of two or three features, on independent histograms")
        return self._cube

    @cached_property
    def _cube(self) -> Cube | None:
        return Cube.of(self.valuations, self.features)

    @cached_property
    def quasilinear(self) -> Flags:
        return np.array(self.utility) == "quasilinear"

    @cached_property
    def total_values(self) -> Floats:
        """What all impressions together are worth to each advertiser; an estimate unless the market is `exact`."""
        if self.piecewise:
            return self.pieces().totals()
        if self.exact:
            planes, traffic = self.cube
            return self.impressions * np.maximum((traffic.moments(cut_out(planes[:, None])) * planes).sum(1), 0)
        rng = np.random.default_rng(0)
        means = [self.values(self.features.spread(rng, 8192)).mean(0) for _ in range(8)]
        return self.impressions * np.mean(means, axis=0)

    @cached_property
    def bidders(self) -> Flags:
        """Who takes part: those with a budget, who value something."""
        return (self.budgets > 0) & (self.total_values > 0)

    def with_idle(self, multipliers: Floats) -> Floats:
        """`multipliers` with the convention for those who sit out: 0 without a budget, 1 if nothing has value."""
        return np.where(self.bidders, multipliers, (self.budgets > 0).astype(float))

    def implied_multipliers(self, value: Floats) -> Floats:
        """The multipliers at which `value` would cost each advertiser its budget; 1 at most if quasilinear."""
        least = np.where(self.quasilinear, self.budgets, 1e-30 * self.total_values)
        return self.with_idle(self.budgets / np.maximum(np.maximum(value, least), 1e-300))

    def draw(self, rng: Seed, size: int) -> Any:
        """Independent impressions: their features (size x d), or their rows of a table."""
        source = self.valuations if isinstance(self.valuations, Table) else self.features
        return source.sample(checks.generator(rng), size)

    def values(self, features: Any) -> Floats:
        """Values (m x n) of impressions with the given features (m x d), or of the given rows of a table."""
        if isinstance(self.valuations, Table):
            return self.valuations.take(features)
        if isinstance(self.valuations, PiecewiseLinear):
            values = self.valuations(features)
        else:
            values = checks.numbers("the valuations' result", self.valuations(features)).copy()
        if values.shape != (len(features), self.count) and (values.shape, self.count) != ((len(features),), 1):
            raise InputError(
                f"valuations: {len(features)} impressions and {self.count} budgets need values of shape "
                f"{(len(features), self.count)}, not {values.shape}"
            )
        return values.reshape(len(features), self.count)

    def pieces(self, cuts: ArrayLike = ()) -> Pieces:
        """The market as pieces on which every valuation is linear, divided further at `cuts`."""
        if isinstance(self.valuations, Table):
            return Pieces.of_table(self.valuations, self.impressions)
        if not (self.piecewise and isinstance(self.features, Density)):
            raise InputError("this needs a table, or piecewise-linear valuations on traffic with known moments")
        return Pieces.of_lines(self.valuations, self.features, self.impressions, cuts)

    @checked
    def eval(self, low: float, high: float) -> Floats:
        """What the impressions with θ in [low, high] are worth to each advertiser."""
        if not isinstance(self.valuations, PiecewiseLinear) or not 0 <= low <= high <= 1:
            raise InputError("eval and cut need piecewise-linear valuations, and 0 <= low <= high <= 1")
        pieces = self.pieces([low, high])
        return pieces.totals((pieces.knots[:-1] >= low) & (pieces.knots[1:] <= high))

    @checked
    def cut(self, advertiser: int, low: float, value: float) -> float:
        """The first θ at which the impressions from `low` to θ are worth `value` to the advertiser."""
        advertiser, value = checks.whole("advertiser", advertiser, 0, self.count - 1), checks.number("value", value)
        if value > (rest := self.eval(low, 1)[advertiser]) * (1 + 1e-12):
            raise InputError(f"value: the impressions above {low:g} are worth only {rest:g}, not {value:g}")
        if value == 0:
            return low
        pieces = self.pieces([low])
        worth = np.r_[0, np.cumsum(pieces.worth()[:, advertiser] * (pieces.knots[:-1] >= low))]
        k = int(np.searchsorted(worth, min(value, worth[-1]))) - 1
        return pieces.cut(k, advertiser, value - worth[k])

    def replace(self, **changes: Any) -> "Market":
        """A copy with some arguments changed."""
        features = None if isinstance(self.valuations, Table) else self.features
        kept = {name: getattr(self, name) for name in self.__dataclass_fields__} | {"features": features}
        return Market(**(kept | changes))

    def with_rows(self, values: Floats) -> "Market":
        """The same advertisers, with the impressions shared equally among the rows of `values`, which it takes over."""
        if isinstance(values, np.ndarray):
            values.setflags(write=False)
        return self.replace(valuations=Table(values), features=None)

    def with_impressions(self, impressions: float) -> "Market":
        """The same market over another horizon: budgets scale along, so the equilibrium multipliers stay."""
        scale = checks.number("impressions", impressions, positive=True) / self.impressions
        return self.replace(impressions=impressions, budgets=self.budgets * scale)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each advertiser."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def _columns(self) -> dict[str, Any]:
        means = self.total_values / self.impressions
        return {"advertiser": self.names, "utility": self.utility, "budget": self.budgets, "mean_value": means}

    def _display(self) -> Display:
        if isinstance(self.valuations, Table):
            source = f"a table of {counted(self.valuations.rows, 'row')}"
        else:
            source = counted(self.features.dimensions, "feature")
        facts = counted(self.count, "advertiser"), counted(self.impressions, "impression"), f"values from {source}"
        columns = {name.replace("_", " ").capitalize(): own for name, own in self._columns().items()}
        return Display([*facts, f"reserve {self.reserve:g}"], Listing.of(columns, labels=2))


def count_advertisers(valuations: Any, features: Any) -> int:
    """How many advertisers a `valuations` argument describes."""
    valuations = _valuations(valuations)
    if isinstance(valuations, Table):
        return valuations.count
    return np.size(valuations(_features(features, valuations).sample(np.random.default_rng(0), 2))) // 2


def _valuations(given: Any) -> Any:
    if isinstance(given, Table) or callable(given):
        return given
    if isinstance(given, Sequence) and given and all(map(callable, given)):
        return stack(given)
    return Table(given)


def _features(given: Any, valuations: Any) -> Distribution:
    if isinstance(valuations, Table) and given is not None:
        raise InputError("features: a table of values has rows, not features; weight its rows with `supply`")
    dimensions = getattr(valuations, "dimensions", None)
    features = as_distribution(given, dimensions or 1)
    if dimensions not in (None, features.dimensions):
        raise InputError(f"features: the valuations read {dimensions}, but the traffic has {features.dimensions}")
    return features


def _names(given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    names = tuple(f"advertiser-{i + 1}" for i in range(count)) if given is None else tuple(map(str, given))
    if len(names) != count:
        raise InputError(f"names: there are {count} budgets, but {len(names)} names")
    first: dict[str, int] = {}
    for i, name in enumerate(names):
        if first.setdefault(name, i) != i:
            raise InputError(f"names[{i}]: duplicate name {name!r}, also at names[{first[name]}]")
    return names
