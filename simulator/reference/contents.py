"""Divide a run's impressions among its stretches of time, exactly or as a sample, for the reference to be solved."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from equilibrium import Market, Mixture, SolveError, Table
from equilibrium.markets.distributions import Distribution, sobol
from equilibrium.markets.timed import Stretch
from equilibrium.support.checks import MAX_TABLE_CELLS, Floats, Ints
from simulator.reference.timeline import Timeline
from simulator.setting.conditions import Conditions
from simulator.setting.forecast import Forecast
from simulator.setting.impressions import phases, with_noise
from simulator.setting.plan import planned_market, plans_for

# Rows that must be copied out of a log are solved exactly up to this many values, and sampled beyond.
EXACT_CELLS = 50_000_000
# Past these totals of values and rows over all stretches, a solve is too slow or its answer too large, and the
# stretches are sampled. One sloping piece of a valuation costs the solver as much as `_PER_SLOPE` values.
_MOST_VALUES, _MOST_ROWS, _PER_SLOPE = 1_000_000_000, 20_000_000, 200
# A stretch with little traffic still needs enough draws for each of its limits to bind on something.
_LEAST_DRAWS = 64
# Sobol points lose their advantage in many dimensions, and take long to set up.
_MOST_SOBOL_NOISES = 200


@dataclass(frozen=True, eq=False)
class Contents:
    """The impressions of a run, stretch by stretch: the market itself, some rows of a log, or a sample of either.

    If the market's table holds noisy estimates that were already drawn, `true_values` has the values behind them.
    `extra_cuts` are hours at which to cut time although no limit changes there. `in_order` says that the table's rows
    arrive at their times, even if each stands for several impressions.
    """

    market: Market
    conditions: Conditions
    true_values: Any = None
    extra_cuts: Any = ()
    in_order: bool = False

    @cached_property
    def steady(self) -> Market:
        """The market with time taken out."""
        return planned_market(self.market, self.conditions, plans_for(self.market, self.conditions))

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.of(self.market, self.conditions, self._arrived, self.extra_cuts)

    @cached_property
    def noise(self) -> Floats:
        sigmas = self.conditions.noise(self.market)
        return sigmas if self.true_values is None else np.zeros_like(sigmas)

    @property
    def plain(self) -> bool:
        """Whether the run is the paper's market, apart from its auction."""
        unchanged = self.conditions.prices is None and self.true_values is None and not self.noise.any()
        return unchanged and self.timeline.is_steady(self.steady.budgets)

    @property
    def exact(self) -> bool:
        """Whether `stretches` can be solved as they are. Otherwise `draw` samples them."""
        if self.noise.any():
            return False
        valuations, repeats = self.market.valuations, len(self.timeline.start) if self.rows is None else 1
        if not self._is_table:
            piecewise = all(stretch.market.piecewise for stretch in self.stretches)
            return piecewise and repeats * self.market.count * len(valuations.knots) * _PER_SLOPE <= _MOST_VALUES
        rows = valuations.rows if self._table_serves else self.log_rows
        if repeats > 1 and (repeats * rows > _MOST_ROWS or repeats * rows * self.values_per_row > _MOST_VALUES):
            return False
        return (self._table_serves and not valuations.stored) or self.log_rows * self.values_per_row <= EXACT_CELLS

    @cached_property
    def values_per_row(self) -> float:
        """About how many values an impression has: fewer than there are advertisers, if the table is sparse."""
        if not self._is_table:
            return self.market.count
        probe = np.unique(np.linspace(0, self.log_rows - 1, 200).astype(int))
        return max(self._take(probe).size / len(probe), 1)

    @property
    def log_rows(self) -> int:
        return (self.conditions.log or self.market.valuations).rows

    @cached_property
    def rows(self) -> list[Ints] | None:
        """The rows of the log that arrive in each stretch, or None if each stretch is like the whole."""
        timeline, times = self.timeline, self.conditions.times
        if not self._in_order or len(timeline.start) == 1:
            return None
        order = np.arange(self.log_rows) if times is None else np.argsort(times, kind="stable")
        return np.split(order, (timeline.before[1:] * self.log_rows / self.market.impressions).round().astype(int))

    @cached_property
    def stretches(self) -> list[Stretch]:
        prices, impressions = self.conditions.prices, self.timeline.impressions
        if self.rows is not None:
            return [self._stretch_of(s, rows) for s, rows in enumerate(self.rows)]
        whole = self.market
        if self._is_table and (not self._table_serves or whole.valuations.stored):
            supply = None if self.conditions.log else whole.valuations.supply
            whole = whole.replace(valuations=Table(self._take(np.arange(self.log_rows)), supply))
        changes = [{} if features is None else {"features": features} for features in self._features]
        return [
            self.timeline.stretch(s, whole.replace(impressions=count, **changes[s]), prices, self.true_values)
            for s, count in enumerate(impressions)
        ]

    def draw(self, rng: np.random.Generator, size: int, scrambles: int) -> list[Stretch]:
        """Sample the stretches as tables of estimates, from `scrambles` independent draws of about `size` rows each."""
        stretches, least = [], len(self.timeline.start) * scrambles * _LEAST_DRAWS * self.values_per_row
        if least > MAX_TABLE_CELLS:
            raise SolveError(f"a sample of {len(self.timeline.start):,} stretches of time would not fit in memory")
        for s, count in enumerate(self.timeline.impressions):
            own = max(2 ** round(np.log2(size * count / self.market.impressions)), _LEAST_DRAWS)
            parts = [self._draw_values(s, rng, own) for _ in range(scrambles)]
            values, estimates = (stack_rows([part[k] for part in parts]) for k in (0, 1))
            prices = self.conditions.prices
            prices = None if prices is None else prices[np.concatenate([part[2] for part in parts])]
            market = self.market.replace(valuations=Table(estimates), features=None, impressions=count)
            stretches.append(self.timeline.stretch(s, market, prices, values if self.noise.any() else None))
        return stretches

    @property
    def _is_table(self) -> bool:
        return isinstance(self.market.valuations, Table)

    @property
    def _in_order(self) -> bool:
        return self.in_order or (self._is_table and self.conditions.replay_order(self.market) in ("logged", "local"))

    @property
    def _table_serves(self) -> bool:
        """Whether the market's own table will do for every stretch, although it may only be a summary of a log."""
        by_row = self.conditions.prices is not None or not isinstance(self.conditions.outcomes, str | None)
        return self.rows is None and not (self.conditions.log and by_row)

    @cached_property
    def _forecast(self) -> Forecast:
        return Forecast.of(self.conditions)

    def _arrived(self, hours: Floats) -> Floats:
        """The number of impressions that come before each of some hours."""
        times = self.conditions.times
        if not len(hours):
            return hours
        if times is not None and (self.in_order or self.conditions.replay_order(self.market) != "resampled"):
            return np.sort(times).searchsorted(hours).astype(float) * (self.market.impressions / len(times))
        expected = self._forecast.share(hours) * self.market.impressions
        return expected.round() if self._in_order else expected

    @cached_property
    def _features(self) -> list[Distribution | None]:
        """Each stretch's mixture of the distributions before and after the shifts; None without shifts."""
        timeline, shifts = self.timeline, self.conditions.shifts
        if not shifts:
            return [None] * len(timeline.start)
        bounds = [hour for shift in shifts for hour in (shift.start, shift.end or shift.start)]
        knots = np.unique(np.r_[self._forecast.times, timeline.start, np.minimum(bounds, self.conditions.hours)])
        # Between knots traffic is even and each chance is a polynomial, which these nodes integrate exactly.
        nodes, weights = np.polynomial.legendre.leggauss(len(shifts) // 2 + 1)
        times = (knots[:-1, None] + np.diff(knots)[:, None] * (nodes + 1) / 2).ravel()
        traffic = np.outer(np.diff(self._forecast.share(knots)), weights).ravel()
        stretch = np.maximum(timeline.start.searchsorted(times, side="right") - 1, 0)
        chances = self.conditions.phase_chances(times)
        mixes = np.transpose([np.bincount(stretch, traffic * own, len(timeline.start)) for own in chances])
        sources = phases(self.market, self.conditions)
        used = [[source for source, weight in zip(sources, mix) if weight] for mix in mixes]
        return [own[0] if len(own) == 1 else Mixture(own, mix[mix > 0]) for own, mix in zip(used, mixes)]

    def _take(self, rows: Ints) -> Any:
        log = self.conditions.log
        return log.take(rows) if log else self.market.valuations.values[rows]

    def _stretch_of(self, s: int, rows: Ints) -> Stretch:
        market = self.market.replace(valuations=Table(self._take(rows)), impressions=self.timeline.impressions[s])
        prices, true_values = (None if own is None else own[rows] for own in (self.conditions.prices, self.true_values))
        return self.timeline.stretch(s, market, prices, true_values, rows)

    def _draw_values(self, s: int, rng: np.random.Generator, size: int) -> tuple[Any, Any, Any]:
        """One scramble of a stretch: its true values, the estimates of them, and its rows or features."""
        if self._is_table:
            drawn: Any = self._spread_rows(s, rng, size)
            values, dimensions = self._take(drawn), 0
        else:
            drawn = (self._features[s] or self.market.features).spread(rng, size)
            values, dimensions = self.market.values(drawn), drawn.shape[1]
        return values, self._blur(values, rng, dimensions) if self.noise.any() else values, drawn

    def _spread_rows(self, s: int, rng: np.random.Generator, size: int) -> Ints:
        """A stratified sample: one row from each of `size` equal parts of the stretch's supply."""
        shares = (np.arange(size) + rng.random(size)) / size
        if self.rows is not None:
            return self.rows[s][(shares * len(self.rows[s])).astype(int)]
        if self.conditions.log:
            return (shares * self.log_rows).astype(int)
        running = np.cumsum(self.market.valuations.supply)
        return running[:-1].searchsorted(shares * running[-1], side="right")

    def _blur(self, values: Any, rng: np.random.Generator, dimensions: int) -> Any:
        """Add noise to values. It uses the Sobol dimensions after those of the features, so both are spread evenly."""
        estimates, noisy = values.copy(), np.flatnonzero(self.noise)
        if sparse.issparse(values):
            sigma = self.noise[values.indices]
            estimates.data[:] = with_noise(values.data, sigma, rng.standard_normal(len(sigma)))
            return estimates
        if len(noisy) > _MOST_SOBOL_NOISES:
            errors = rng.standard_normal((len(values), len(noisy)))
        else:
            errors = special.ndtri(sobol(rng, len(values), dimensions + len(noisy))[:, dimensions:].clip(1e-15))
        estimates[:, noisy] = with_noise(values[:, noisy], self.noise[noisy], errors)
        return estimates


def stack_rows(parts: list[Any]) -> Any:
    if sparse.issparse(parts[0]):
        return sparse.vstack(parts, format="csr")
    joined = np.concatenate(parts)
    # A table takes over a frozen array without copying it.
    joined.setflags(write=False)
    return joined
