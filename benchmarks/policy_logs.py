"""What a policy wins on generated bidding logs, on days that repeat, and among rivals whose values drift."""

import argparse

import numpy as np

from equilibrium import Market
from simulator import Auction, Campaign, Conditions, simulate, solve_reference

SHARES, ROWS, DAYS = (2, 8, 40, 4000), 48_000, 6
# The auction, the rows, the periods, and the hours until a report.
LOGS = {
    "first price": ("first-price", ROWS, 1, 0),
    "first price, 6 periods": ("first-price", ROWS, DAYS, 0),
    "first price, 3,000 rows": ("first-price", 3000, 1, 0),
    "second price, an hour late": ("second-price", ROWS, 1, 1),
    "second price, an hour late, 6 periods": ("second-price", ROWS, DAYS, 1),
}


def bidding_log(seed: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Click rates and prices. Under odd seeds, prices rise with the root of the rate."""
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(-4, 0.7, rows)
    return rates, np.ceil(rng.lognormal(4, 0.65, rows) * (rates / rates.mean()) ** (seed % 2 / 2))


def best_value(values: np.ndarray, prices: np.ndarray, budget: float, auction: str) -> float:
    """The value that the best single multiplier wins, with a part of the last row."""
    order = np.argsort(prices / values)
    won = values[order].cumsum()
    cost = won * (prices / values)[order] if auction == "first-price" else prices[order].cumsum()
    return np.interp(budget, np.r_[0, cost], np.r_[0, won])


def replay(policy: str, log: tuple, share: float, auction: str, periods: int, delay: float = 0) -> float:
    """The value won over the best multipliers'. Each period is a day."""
    (values, prices), hours = log, 24 * periods
    budget, times = prices.sum() / share / periods, np.linspace(0, hours, len(values), endpoint=False)
    days, late = np.arange(0, hours, 24), Campaign(report_delay=delay)
    conditions = Conditions(hours, times=times, prices=prices, periods=days, campaigns=late)
    run = simulate(Market([budget], values[:, None]), policy, 1, auction=auction, conditions=conditions)
    parts = zip(np.split(values, periods), np.split(prices, periods))
    return run.value[0] / sum(best_value(*part, budget, auction) for part in parts)


def shaped_logs(seed: int) -> dict[str, tuple]:
    rng, days = np.random.default_rng([seed, 1]), np.arange(ROWS) * DAYS / ROWS
    values, prices = bidding_log(seed, ROWS)
    wave, jumps = np.exp(np.sin(2 * np.pi * (days + rng.random())) / 2), rng.lognormal(0, 0.35, 6 * DAYS)
    return {
        "prices follow the day": (values, prices * wave),
        "values follow the day": (values * wave, prices),
        "prices jump at random": (values, prices * jumps[(6 * days).astype(int)]),
        "nothing changes": (values, prices),
    }


def drifting_day(policy: str, seed: int, impressions: int = 100_000) -> tuple[float, float]:
    """AuctionNet's score and the spend, over the reference's value and spend. Mean values jump every four hours."""
    rng, count = np.random.default_rng(seed), 30
    means = rng.lognormal(0, 0.45, (6, count)).repeat(impressions // 6, axis=0)
    market = Market(rng.uniform(0.5, 1.5, count) * impressions / 6, means * rng.gamma(4, 0.25, means.shape))
    targets, auction = rng.uniform(0.7, 1.5, count), Auction("gsp", [1, 0.8, 0.48])
    conditions = Conditions(campaigns={name: Campaign(target_cost=one) for name, one in zip(market.names, targets)})
    run = simulate(market, policy, 1, auction=auction, conditions=conditions)
    reference = solve_reference(market, auction, conditions)
    kept = np.minimum(targets * run.value / np.maximum(run.spend, 1e-9), 1)
    return run.value @ kept**2 / reference.value.sum(), run.spend.sum() / reference.spend.sum()


def mean_and_worst(shares: list[float]) -> str:
    return f"{np.mean(shares):8.1%},{min(shares):6.1%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    parser.add_argument("--policy", default="predictive")
    given = parser.parse_args()
    policy, seeds = given.policy, range(given.seed, given.seed + given.seeds)
    print(f"{'Mean and worst, at a budget share of':40}", *(f"{f'1/{share}':>15}" for share in SHARES))
    for name, (auction, rows, *timing) in LOGS.items():
        found = [[replay(policy, bidding_log(s, rows), share, auction, *timing) for s in seeds] for share in SHARES]
        print(f"{name:40}", *map(mean_and_worst, found))
    logs = list(map(shaped_logs, seeds))
    for name in logs[0]:
        print(f"{name:56}", mean_and_worst([replay(policy, own[name], 8, "second-price", DAYS) for own in logs]))
    scores, spends = zip(*(drifting_day(policy, seed) for seed in seeds))
    print(f"Drifting rivals: score {mean_and_worst(scores)}; spend {mean_and_worst(spends)}")
