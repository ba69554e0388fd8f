"""Markets past the reach of an exact answer, and a check of an estimate that shares no code with the solver."""

import numpy as np
from scipy import sparse

from equilibrium import Market, Table
from simulator import Auction, Campaign, Conditions


def search_market(seed, advertisers, utility="quasilinear"):
    """Five keywords for each advertiser, each with up to eight bids in whole cents: six from its niche, and two from
    anywhere, most often a large advertiser. Searches follow Zipf's law."""
    rng, rows = np.random.default_rng(seed), 5 * advertisers
    niche = (rng.integers(advertisers, size=(rows, 1)) + rng.integers(50, size=(rows, 6))) % advertisers
    large = (advertisers * rng.random((rows, 2)) ** 3).astype(int)
    pattern = sparse.csr_array((np.ones(8 * rows), (np.arange(rows).repeat(8), np.c_[niche, large].ravel())))
    row, column = pattern.nonzero()
    cents = 60 * rng.lognormal(0, 0.7, rows)[row] * rng.lognormal(0, 0.4, advertisers)[column]
    cents = np.ceil(cents * rng.lognormal(0, 0.3, len(row))).clip(10)
    bids, zipf = sparse.csr_array((cents / 100, (row, column)), (rows, advertisers)), 1 / np.arange(10, rows + 10)
    searches = np.ceil(2000 * advertisers * zipf / zipf.sum())
    budgets = np.ceil(searches @ bids * rng.lognormal(-2, 1.2, advertisers)).clip(1)
    return Market(budgets, Table(bids, searches), utility=utility, reserve=0.1)


def calendar(market, days=1, targets=False):
    """Daily budgets around an even share of the total, over days of uneven traffic; and perhaps cost targets."""
    rng = np.random.default_rng(0)
    daily = market.budgets / days * rng.uniform(0.8, 1.6, market.count) if days > 1 else [None] * market.count
    costs = rng.uniform(0.3, 0.9, market.count) if targets else [None] * market.count
    campaigns = {name: Campaign(daily_budget=d, target_cost=c) for name, d, c in zip(market.names, daily, costs)}
    return Conditions(duration=24 * days, profile=rng.uniform(0.6, 1.4, days).repeat(24), campaigns=campaigns)


def shifting_day(seed, impressions=200_000):
    """A dense log of 48 linear advertisers with targets, under three slots. Mean values change six times."""
    rng = np.random.default_rng(seed)
    means = 5e-4 * rng.uniform(0.2, 2, (6, 48))[np.arange(impressions) * 6 // impressions]
    market = Market(rng.uniform(0.004, 0.01, 48) * impressions, means * rng.gamma(4, 0.25, means.shape), reserve=1e-4)
    campaigns = {name: Campaign(target_cost=rng.uniform(60, 130)) for name in market.names}
    return market, Auction("gsp", [1, 0.8, 0.48]), Conditions(campaigns=campaigns)


def chain(seed, links):
    """Under second price, each advertiser's spend is set by the next one's bid."""
    rng = np.random.default_rng(seed)
    own, following = rng.uniform(2, 4, links), rng.uniform(0.8, 1.2, links)
    values = sparse.diags_array([own, following], offsets=[0, 1], shape=(links, links + 1))
    return Market(np.r_[rng.uniform(0.3, 0.9, links), 10], values, utility="quasilinear")


def residual(answer, auction, conditions):
    """In money, over the revenue: bids out of rank, slots left unsold, limits passed, and money that is held back
    for no reason. The market is a sparse table with a `calendar`."""
    market, schedule, weights = answer.market, answer.schedule, [*auction.positions, 0]
    table, n, wrong = market.valuations, market.count, 0.0
    spend, value = np.zeros((2, len(schedule.start), n))
    for s, (multipliers, slots) in enumerate(zip(schedule.multipliers, schedule.allocations)):
        bids = (table.values * multipliers).tocoo()
        order = np.lexsort((-bids.data, bids.row))
        row, ranked = bids.row[order], np.full((table.rows, len(weights)), market.reserve)
        rank = np.arange(len(row)) - row.searchsorted(row)
        top = rank < len(weights)
        ranked[row[top], rank[top]] = bids.data[order][top].clip(market.reserve)
        part = schedule.impressions[s] / schedule.impressions.sum()
        assert sum(slot.shares for slot in slots).max() <= part * (1 + 1e-6)
        for k, slot in enumerate(slots):
            held, left = slot.shares.tocoo(), part - slot.shares.sum(1)
            won, worth = held.data * table.supply[held.row], table.values[held.row, held.col]
            bid, below = worth * multipliers[held.col], ranked[held.row, k + 1 :]
            price = weights[k] * (bid.clip(market.reserve) if auction.format == "first-price" else below[:, 0])
            price = below @ -np.diff(weights[k:]) if auction.format == "vcg" else price
            assert left.min() >= -1e-6
            wrong += weights[k] * won @ abs(bid - ranked[held.row, k])
            wrong += weights[k] * (left.clip(0) * table.supply) @ (ranked[:, k] - market.reserve)
            spend[s] += np.bincount(held.col, won * price, n)
            value[s] += np.bincount(held.col, won * worth * weights[k], n)
    np.testing.assert_allclose([spend, value], [schedule.spend, schedule.value], rtol=1e-6, atol=1e-9)
    campaigns = [conditions.campaign(name) for name in market.names]
    daily = np.array([one.daily_budget or np.inf for one in campaigns]) - spend
    targets = np.array([one.target_cost or np.inf for one in campaigns])
    total = np.minimum(market.budgets, np.where(np.isinf(targets), np.inf, targets.clip(0, 1e9) * value.sum(0)))
    total, highest = total - spend.sum(0), schedule.multipliers.max(0)
    wrong -= daily.clip(max=0).sum() + total.clip(max=0).sum()
    most = weights[0] * np.outer(schedule.impressions / market.impressions, market.total_values)
    daily[~market.quasilinear & (value >= (1 - 1e-6) * most)] = 0
    # On a day when it does not win all, a multiplier is below the others only at its daily budget. The highest
    # needs a limit too, unless it is 1.
    lower, stakes = 1 - schedule.multipliers / highest, np.minimum(market.budgets, market.total_values)
    wrong += np.minimum(daily.clip(0), lower * stakes).sum()
    free = np.where(market.quasilinear, (1 - highest) * stakes, np.inf)
    wrong += np.min([free, total.clip(0), np.where(lower < 1e-9, daily.clip(0), 0).sum(0)], axis=0).sum()
    return wrong / spend.sum()
