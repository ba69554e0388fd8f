"""The impressions of a run, drawn block by block so that memory does not grow with the horizon."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from equilibrium import InputError, Market, PiecewiseLinear, Table
from equilibrium.markets.distributions import Distribution, sample_each
from equilibrium.markets.features import as_distribution
from equilibrium.markets.table import dense
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints, Seed
from equilibrium.support.compiled import bare_kernel
from simulator.setting.conditions import Conditions, Log
from simulator.setting.forecast import Forecast

FEATURES, ARRIVALS, NOISE, AUCTION, POLICIES, THROTTLING, OUTCOMES, TIES = range(8)
# Impressions are drawn in lots of about this many values. The size enters the arrival times, so it must never change.
_LOT_VALUES, _SMALLEST_LOT, _LARGEST_LOT = 2**18, 64, 16_384
# Short lots are joined into one block, up to this many impressions or values, since each block costs Python calls.
_BLOCK_ROWS, _BLOCK_VALUES = 2**11, 2**20
# The order "local" cuts a log into this many parts (half hours, for a day) of at least this many rows, and draws each
# row from its own part.
_LOCAL_PARTS, _FEWEST_NEAR = 48, 10
_NO_BIDS = np.empty(0)


def seed_of(rng: Seed) -> int:
    """The number from which all of a run's random streams follow."""
    return int.from_bytes(checks.generator(rng).bytes(16))


def stream(seed: int, *key: int) -> np.random.Generator:
    """One of a run's independent random streams. Policies cannot disturb the impressions, or each other."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class Block(NamedTuple):
    """The m impressions from number `first` on: arrival times (m), and true and estimated values (m x n).

    `features` (m x d) has no columns if the impressions are a table's rows. `reserves` (m) are the market's reserve, or
    the outside price where that is higher. `outcomes` (m x n) has no rows unless they come from a log. `bids` has the
    bids from `on_batch`, laid out like the flattened estimates, and is empty if no policy has that hook.
    """

    first: int
    times: Floats
    values: Floats
    estimates: Floats
    features: Floats
    reserves: Floats
    outcomes: Floats
    bids: Floats = _NO_BIDS


class SparseBlock(NamedTuple):
    """A `Block` of a sparse table, as compressed rows.

    The entries starts[t]:starts[t + 1] of `advertisers` (rising), `values`, `estimates` and any `outcomes` belong to
    impression t.
    """

    first: int
    times: Floats
    starts: Ints
    advertisers: Ints
    values: Floats
    estimates: Floats
    reserves: Floats
    outcomes: Floats
    bids: Floats = _NO_BIDS


def as_table(block: Block | SparseBlock, entries: Floats, count: int) -> Any:
    """A block's `values` or `estimates` as a dense or sparse table of impressions by `count` advertisers."""
    if isinstance(block, SparseBlock):
        return sparse.csr_array((entries, block.advertisers, block.starts), (len(block.times), count))
    return entries


def is_sparse(market: Market, conditions: Conditions) -> bool:
    """Whether the run's impressions come as `SparseBlock`s."""
    if conditions.log:
        return bool(sparse.issparse(conditions.log.take(np.zeros(1, int))))
    return isinstance(market.valuations, Table) and bool(sparse.issparse(market.valuations.values))


def blocks(market: Market, conditions: Conditions, seed: int) -> Iterator[Any]:
    """Draw the run's `Block`s or `SparseBlock`s. The exchange never writes to them, so runs can share them."""
    noise = conditions.noise(market)
    make = _sparse_blocks if is_sparse(market, conditions) else _dense_blocks
    for block in make(market, conditions, draws(market, conditions, seed), noise, stream(seed, NOISE)):
        if conditions.draws_outcomes and (top := block.values.max(initial=0)) > 1:
            raise InputError(f"outcomes: 'drawn' needs values that are probabilities, but one is {top:g}")
        yield block
        del block


def _dense_blocks(
    market: Market, conditions: Conditions, drawing: Iterator[Any], noise: Floats, errors: np.random.Generator
) -> Iterator[Block]:
    first, noisy, lot = 0, noise.any(), _lot_size(market)
    # A function of the user's might round differently if it were given more rows at once.
    joinable = isinstance(market.valuations, Table | PiecewiseLinear)
    joined = max(min(_BLOCK_VALUES // market.count, _BLOCK_ROWS) // lot, 1) if joinable else 1
    while some := _join(drawing, joined):
        times, drawn = some
        values = _floats(conditions.log.take(drawn) if conditions.log else market.values(drawn))
        estimates = with_noise(values, noise, errors.standard_normal(values.shape)) if noisy else values
        features = _floats(drawn) if drawn.ndim == 2 else np.empty((len(times), 0))
        if (logged := _logged_outcomes(conditions, drawn)) is None:
            outcomes = np.empty((0, 0))
        else:
            outcomes = _floats(np.broadcast_to(dense(logged).reshape(len(times), -1), values.shape))
        yield Block(first, times, values, estimates, features, _reserves(market, conditions, drawn), outcomes)
        first += len(times)
        del values, estimates


def _sparse_blocks(
    market: Market, conditions: Conditions, drawing: Iterator[Any], noise: Floats, errors: np.random.Generator
) -> Iterator[SparseBlock]:
    first, entries, joined = 0, 0, 1
    while some := _join(drawing, joined):
        times, drawn = some
        table = sparse.csr_array(conditions.log.take(drawn) if conditions.log else market.valuations.values[drawn])
        table.sum_duplicates()
        starts, advertisers, values = table.indptr.astype(np.int64), table.indices.astype(np.int64), _floats(table.data)
        estimates = values
        if noise.any():
            estimates = with_noise(values, noise[advertisers], _normals(errors, starts, advertisers, market.count))
        outcomes = np.empty(0)
        if (logged := _logged_outcomes(conditions, drawn)) is not None and len(values):
            rows = np.arange(len(times)).repeat(np.diff(starts))
            outcomes = _floats(dense(logged[rows] if logged.ndim == 1 else logged[rows, advertisers])).ravel()
        reserves = _reserves(market, conditions, drawn)
        yield SparseBlock(first, times, starts, advertisers, values, estimates, reserves, outcomes)
        first, entries = first + len(times), entries + max(len(values), len(times))
        joined = max(_LOT_VALUES * first // (entries * _lot_size(market)), 1)


def _lot_size(market: Market) -> int:
    return min(max(_LOT_VALUES // max(market.count, market.features.dimensions), _SMALLEST_LOT), _LARGEST_LOT)


def _join(drawing: Iterator[Any], lots: int) -> Any:
    """The times and the draws of the next so many lots, or None if there is none."""
    parts = list(islice(drawing, lots))
    return tuple(map(np.concatenate, zip(*parts))) if len(parts) > 1 else next(iter(parts), None)


def _normals(errors: np.random.Generator, starts: Ints, advertisers: Ints, count: int) -> Floats:
    """A normal draw for each entry. If the table is small enough to be dense, these are the draws it would get then."""
    if count > checks.MAX_DENSE_ADVERTISERS:
        return errors.standard_normal(len(advertisers))
    rows, step, parts = len(starts) - 1, _LOT_VALUES // count, []
    cells = np.arange(rows).repeat(np.diff(starts)) * count + advertisers
    for first in range(0, rows, step):
        end = min(first + step, rows)
        parts.append(errors.standard_normal((end - first) * count)[cells[starts[first] : starts[end]] - first * count])
    return np.concatenate(parts)


def with_noise(values: Floats, noise: Floats, normals: Floats) -> Floats:
    """Estimates of values, which are off by a lognormal factor with mean 1 and the sigma `noise`."""
    return values * np.exp(noise * normals - noise**2 / 2)


def _reserves(market: Market, conditions: Conditions, drawn: Any) -> Floats:
    if conditions.prices is None:
        return np.full(len(drawn), market.reserve)
    return np.maximum(conditions.prices[drawn], market.reserve)


def _logged_outcomes(conditions: Conditions, rows: Ints) -> Any:
    if conditions.outcomes is None or conditions.draws_outcomes:
        return None
    return conditions.outcomes.take(rows) if isinstance(conditions.outcomes, Log) else conditions.outcomes[rows]


def _floats(array: Any) -> Floats:
    """Give an array the one type and layout for which the kernels are compiled."""
    array = np.ascontiguousarray(array, float)
    return array if array.flags.writeable else array.copy()


def draws(market: Market, conditions: Conditions, seed: int) -> Iterator[tuple[Floats, Any]]:
    """Arrival times, with the features or table rows that arrive, in lots whose size depends on the market alone."""
    count, rng = round(market.impressions), stream(seed, FEATURES)
    size = _lot_size(market)
    arrivals = _poisson(count, size, Forecast.of(conditions), stream(seed, ARRIVALS))
    if not isinstance(market.valuations, Table):
        sources = phases(market, conditions)
        for times in arrivals:
            drawn = _shifted(sources, conditions, times, rng) if conditions.shifts else market.draw(rng, len(times))
            yield times, drawn
    elif (order := conditions.replay_order(market)) == "resampled":
        log = conditions.log
        for times in arrivals:
            yield times, rng.integers(log.rows, size=len(times)) if log else market.draw(rng, len(times))
    else:
        logged = conditions.times
        by_time = None if logged is None or (logged[1:] >= logged[:-1]).all() else np.argsort(logged, kind="stable")
        rows = rng.permutation(count) if order == "shuffled" else by_time
        for first in range(0, count, size):
            turn: Ints = np.arange(first, min(first + size, count))
            times = next(arrivals) if logged is None else logged[turn if by_time is None else by_time[turn]]
            if order == "local":
                start = turn - turn % (near := max(count // _LOCAL_PARTS, _FEWEST_NEAR))
                turn = rng.integers(start, np.minimum(start + near, count))
            yield times, turn if rows is None else rows[turn]


def phases(market: Market, conditions: Conditions) -> list[Distribution]:
    """The feature distribution at the start, and after each shift."""
    dimensions = market.features.dimensions
    return [market.features, *(as_distribution(shift.features, dimensions) for shift in conditions.shifts)]


def _shifted(sources: list[Distribution], conditions: Conditions, times: Floats, rng: np.random.Generator) -> Floats:
    which = np.zeros(len(times), int)
    for k, shift in enumerate(conditions.shifts, 1):
        which[rng.random(len(times)) < shift.progress(times)] = k
    return sample_each(sources, which, rng)


def _poisson(count: int, size: int, forecast: Forecast, rng: np.random.Generator) -> Iterator[Floats]:
    """A Poisson process with the forecast's rate, given that it has `count` arrivals.

    In shares of traffic those are sorted uniform draws. The last of a lot is a beta variable, and the gaps before
    it are exponential, scaled to fit.
    """
    reached = 0.0
    for left in range(count, 0, -size):
        taken = min(size, left)
        span = (1 - reached) * rng.beta(taken, left - taken + 1)
        shares = rng.standard_exponential(taken)
        _lay_end_to_end(shares, reached, span)
        reached = min(shares[-1], 1.0)
        yield forecast.time(shares)


@bare_kernel
def _lay_end_to_end(gaps: Floats, start: float, span: float) -> None:
    """Replace gaps by their running sums, scaled to go from `start` to `start + span`."""
    total = 0.0
    for k in range(len(gaps)):
        gaps[k] = total = total + gaps[k]
    scale = span / total
    for k in range(len(gaps)):
        gaps[k] = start + scale * gaps[k]
