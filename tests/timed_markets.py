"""Random markets over time, under each auction. `draw` gives one of a kind, from a seed."""

import itertools

import numpy as np
from scipy import sparse

from equilibrium import Beta, Histogram, Market, Mixture, PiecewiseLinear, Table
from equilibrium.markets.timed import Limits, Stretch, TimedMarket
from simulator import Auction

AUCTIONS = ("first-price", "second-price", "gsp", "vcg")


def timed(market, auction="second-price", *, traffic=(1,), limits=None, targets=None, periods=(0,), **options):
    """The market over stretches of one hour, with the given shares of its traffic.

    `limits` lists (advertiser, first, end, amount); by default each has its budget. The options `present`, `prices`
    and `features` have an entry for each stretch.
    """
    n, count = market.count, len(traffic)
    present = np.array(options.get("present", np.ones((count, n))), bool)
    stretches = []
    for s, share in enumerate(np.array(traffic) / np.sum(traffic)):
        shift = {"features": options["features"][s]} if options.get("features") else {}
        prices = np.array(options["prices"][s], float) if options.get("prices") else None
        part = market.replace(impressions=market.impressions * share, **shift)
        stretches.append(Stretch(s, s + 1, part, present[s], prices))
    columns = np.array(limits or [(i, 0, count, budget) for i, budget in enumerate(market.budgets)], float).T
    targets = np.full(n, np.inf) if targets is None else np.array(targets, float)
    rule = Auction(auction, options.get("positions") if auction in ("gsp", "vcg") else None)
    limits = Limits(*columns[:3].astype(int), columns[3])
    return TimedMarket(market, tuple(stretches), limits, np.array(periods), targets, rule)


def table(rng, n):
    values = rng.lognormal(0, rng.choice([0.3, 1]), (rng.choice([2, 5, 20, 100, 400]), n))
    values *= rng.random(values.shape) < rng.choice([0.4, 1])
    supply = rng.lognormal(0, 1, len(values)) if rng.random() < 0.5 else None
    return Table(sparse.csr_array(values) if rng.random() < 0.3 else values, supply)


def tied_table(rng, n):
    return Table(rng.integers(0, rng.choice([2, 3, 6]), (rng.choice([1, 3, 8, 40]), n)))


def lines(rng, n):
    knots = np.r_[0, np.sort(rng.random(rng.integers(0, 6))), 1]
    if rng.random() < 0.5:
        return PiecewiseLinear.through(knots, rng.random((n, len(knots))) * (rng.random((n, len(knots))) < 0.85))
    return PiecewiseLinear(knots, *rng.random((2, n, len(knots) - 1)))


def tied_lines(rng, n):
    """Flat pieces, and valuations that are multiples of each other."""
    pieces = rng.choice([1, 2, 4])
    left, right = rng.integers(0, 3, (2, n, pieces))
    right = np.where(rng.random(pieces) < 0.4, left, right)
    like, factor = rng.integers(rng.integers(1, n + 1), size=n), rng.choice([1, 1, 2, 0.7], (n, 1))
    return PiecewiseLinear(np.linspace(0, 1, pieces + 1), left[like] * factor, right[like] * factor)


VALUATIONS = (table, tied_table, lines, tied_lines)
KINDS = tuple(itertools.product(AUCTIONS, VALUATIONS, ("steady", "timed")))


def draw(seed, auction, valuations, calendar, most_advertisers=10):
    """Any mix of utilities, reserves, targets, outside prices and units. If timed, any mix of limits too."""
    rng = np.random.default_rng(seed)
    n, rounded = rng.integers(1, most_advertisers + 1), valuations in (tied_table, tied_lines)
    values, unit = valuations(rng, n), rng.choice([1, 1, 1e-6, 1e9])
    is_table = isinstance(values, Table)
    impressions = values.supply.sum() if is_table else 1
    if is_table:
        values = Table(values.values * unit, values.supply)
    else:
        values = PiecewiseLinear(values.knots, values.left * unit, values.right * unit)
    shares = rng.integers(0, 5, n) / 4 if rounded else rng.lognormal(-0.5, 1, n)
    budgets = shares * rng.choice([0.25, 1, 4]) * impressions * unit / (4 if rounded else n)
    utility = np.where(rng.random(n) < rng.choice([0, 0.5, 1]), "quasilinear", "linear").tolist()
    features = None if is_table else _traffic(rng)
    market = Market(budgets, values, None, utility, features, rng.choice([0, 0, 1 if rounded else 0.4]) * unit)
    costs = rng.choice([0.25, 0.5, 1, 2], n) if rounded else rng.uniform(0.1, 1.5, n)
    options = {"targets": np.where(rng.random(n) < rng.choice([0, 0, 0.5, 1]), costs, np.inf)}
    options["positions"] = [(1, 0.5, 0.25), (1, 0.6), (1, 1), (0.9, 0.5, 0.5, 0.1, 0.05)][rng.integers(4)]
    if calendar == "timed":
        options |= _calendar(rng, budgets, rounded)
    count = len(options.get("traffic", [1]))
    if is_table and rng.random() < 0.3:
        prices = rng.integers(0, 3, (count, values.rows)) if rounded else rng.exponential(0.7, (count, values.rows))
        options["prices"] = list(prices * unit)
    if not is_table and rng.random() < 0.2:
        options["features"] = [_traffic(rng) for _ in range(count)]
    return timed(market, auction, **options)


def _traffic(rng):
    bell, steps = Beta(*rng.uniform(0.7, 6, 2)), Histogram([0, 0.3, 0.6, 1], [1, rng.integers(2), 2])
    return [None, None, None, steps, bell, Mixture([bell, steps], [2, 1])][rng.integers(6)]


def _calendar(rng, budgets, rounded):
    """Days of one or two stretches, with flights, daily budgets, top-ups, and sometimes two periods."""
    per_day, days = rng.integers(1, 3), rng.integers(2, 4)
    count = per_day * days
    periods = [0, per_day] if rng.random() < 0.15 else [0]
    present, limits = np.ones((count, len(budgets)), bool), []
    for i, budget in enumerate(budgets):
        if rng.random() < 0.4:
            first = rng.integers(count)
            present[:, i] = np.isin(np.arange(count), range(first, rng.integers(first, count) + 1))
        for first, end in itertools.pairwise([*periods, count]):
            limits.append((i, first, end, budget))
            if rng.random() < 0.4 and end - first > 1:
                limits.append((i, first, rng.integers(first + 1, end), budget * rng.choice([0, 0.1, 0.25, 0.5])))
        if rng.random() < 0.5:
            daily = budget / days * (rng.choice([0.5, 1, 1.5]) if rounded else rng.uniform(0.6, 1.6))
            limits += [(i, day * per_day, (day + 1) * per_day, daily) for day in range(days)]
    traffic = rng.integers(1, 3, count) if rounded else rng.uniform(0.3, 2, count)
    return {"traffic": traffic, "present": present, "limits": limits, "periods": periods}
