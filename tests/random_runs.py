"""Random settings of a whole run: any auction, calendar, targets, ties and outside prices."""

import numpy as np
from scipy import sparse

from equilibrium import Market, PiecewiseLinear, Table
from simulator import Auction, Campaign, Conditions

FORMATS = ("first-price", "second-price", "gsp", "vcg")


def draw(seed, impressions=300_000, most_advertisers=5):
    """A market, its auction and its conditions. Values are small whole numbers, so ties are everywhere."""
    rng = np.random.default_rng(seed)
    n, format = rng.integers(1, most_advertisers + 1), FORMATS[seed % len(FORMATS)]
    auction = Auction(format, [(1, 0.5), (0.9, 0.6, 0.6)][rng.integers(2)] if format in FORMATS[2:] else None)
    prices = None
    if rng.random() < 0.75:
        values = rng.integers(0, 4, (rng.choice([2, 6, 20]), n)) + np.eye(1, n)
        valuations = Table(sparse.csr_array(values) if rng.random() < 0.3 else values, rng.integers(1, 4, len(values)))
        prices = rng.integers(0, 3, len(values)) if rng.random() < 0.5 else None
    else:
        like = rng.integers(n, size=n)
        valuations = PiecewiseLinear([0, 0.4, 1], *rng.integers(1, 4, (2, n, 2))[:, like] * rng.integers(1, 3, (n, 1)))
    budgets = impressions / n * rng.choice([0.2, 0.5, 1, 30], n)
    utility = np.where(rng.random(n) < rng.choice([0.3, 1]), "quasilinear", "linear").tolist()
    market = Market(budgets, valuations, impressions, utility, reserve=rng.choice([0, 0.5, 1]))
    timed = rng.random() < 0.7
    campaigns = {name: _campaign(rng, budget, timed) for name, budget in zip(market.names, budgets)}
    periods = [None, None, [0, 24], [0, 30]][rng.integers(4)] if timed else None
    profile = rng.integers(1, 5, 3).repeat(24)
    return market, auction, Conditions(profile=profile, campaigns=campaigns, prices=prices, periods=periods, ticks=200)


def _campaign(rng, budget, timed):
    own = {"target_cost": rng.choice([0.4, 0.5, 0.8])} if rng.random() < 0.35 else {}
    if timed and rng.random() < 0.3:
        own |= {"start": rng.choice([0, 10, 30]), "stop": rng.choice([50, 60, 72])}
    if timed and rng.random() < 0.4:
        own["daily_budget"] = budget * rng.choice([0.2, 0.4, 0.6])
    if timed and rng.random() < 0.25:
        own["top_ups"] = [(rng.choice([5, 20, 40]), budget / 2)]
    return Campaign(**own)
