"""How often `sampling_intervals` covers the true multipliers, and what it and `sensitivity` cost beside a solve.

Run as: python benchmarks/interval_coverage.py [DRAWS] [DRAWS_WITH_TIES] [PART OF A MARKET'S NAME]
"""

import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from common import random_market
from scipy import sparse

from equilibrium import Market, PiecewiseLinear, Table, sampling_intervals, sensitivity, solve
from equilibrium.support.replication import mean_interval
from scenarios import example_market

# A table this long stands in for a continuous market.
POPULATION = 50_000
Draw = Callable[[Market, int, np.random.Generator], Table]


def rows_drawn(market: Market, size: int, rng: np.random.Generator) -> Table:
    drawn = market.draw(rng, size)
    return Table(market.valuations.values[drawn] if isinstance(market.valuations, Table) else market.values(drawn))


def rows_weighted(market: Market, size: int, rng: np.random.Generator) -> Table:
    return Table(rows_drawn(market, size, rng).values, rng.uniform(0.2, 3, size))


def rows_counted(market: Market, size: int, rng: np.random.Generator) -> Table:
    table = market.valuations
    return Table(table.values, rng.multinomial(size, table.supply / table.supply.sum()))


def cases(rng: np.random.Generator) -> Iterator[tuple[str, Market, int, Draw]]:
    def table(values: object, supply: object = None, **options: object) -> Market:
        own = Table(values, supply)
        return Market(rng.uniform(0.05, 0.4, own.count), own, impressions=1, **options)

    opposed = Market([3 / 16, 3 / 16], PiecewiseLinear.through([0, 1], [[0, 1], [1, 0]]))
    yield "two opposed", opposed, 100, rows_drawn
    yield "two opposed", opposed, 2000, rows_drawn
    yield "two opposed, reserve", opposed.replace(reserve=0.35), 300, rows_drawn
    yield "two opposed, weighted rows", opposed, 500, rows_weighted
    yield "bundled: quasilinear, reserve", example_market(), 1000, rows_drawn
    yield "6 lognormal", table(rng.lognormal(0, 1, (POPULATION, 6))), 1000, rows_drawn
    alike = rng.lognormal(0, 0.5, (POPULATION, 1)) * rng.uniform(1, 1.01, (POPULATION, 5))
    yield "5 within 1% of each other", table(alike), 500, rows_drawn
    few = rng.lognormal(0, 0.5, (POPULATION, 20)) * (rng.random((POPULATION, 20)) < 0.12)
    yield "20 sparse", table(sparse.csr_array(few)), 1000, rows_drawn
    yield "ties: 12 segments, counted", table(rng.random((12, 4)), rng.uniform(0.5, 2, 12)), 2000, rows_counted
    yield "ties: 3 rate from 0 to 3", table(rng.integers(0, 4, (POPULATION, 3))), 500, rows_drawn
    # In these, two bids run nearly parallel, or a margin lies within the sampling error of a jump in values.
    for seed in (1, 2, 8):
        yield f"6 on 5 random pieces, seed {seed}", random_market(seed, 6, 5), 3000, rows_drawn


def timed(call: Callable[..., object], *arguments: object) -> tuple:
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def main(draws: str = "200", draws_with_ties: str = "60", only: str = "") -> None:
    print(f"{'market':34}{'rows':>6}{'draws':>7}{'coverage':>16}{'solves':>8}")
    for k, (name, market, size, draw) in enumerate(cases(np.random.default_rng(0))):
        if only not in name:
            continue
        truth, rng, covered, costs = solve(market).multipliers, np.random.default_rng(k), [], []
        paced = ~market.quasilinear | (truth < 1)
        for _ in range(int(draws_with_ties if name.startswith("ties") else draws)):
            answer, solving = timed(solve, market.replace(valuations=draw(market, size, rng), features=None))
            bounds, bounding = timed(sampling_intervals, answer)
            covered.append(np.mean(((bounds[:, 0] <= truth) & (truth <= bounds[:, 1]))[paced]))
            costs.append(bounding / solving)
        mean, margin = mean_interval(covered)
        print(f"{name:34}{size:6}{len(covered):7}{mean:9.1%} ± {margin:4.1%}{np.median(costs):8.1f}", flush=True)
    if not only:
        table = Market(np.ones(50), np.random.default_rng(0).random((20_000, 50)))
        for name, market in {
            "bundled": example_market(),
            "100 x 100": random_market(0, 100, 100),
            "table": table,
        }.items():
            runs = [timed(solve, market) for _ in range(3)]
            cost = min(timed(sensitivity, answer)[1] for answer, _ in runs) / min(seconds for _, seconds in runs)
            print(f"sensitivity, {name}: {cost:.2f} solves")


if __name__ == "__main__":
    main(*sys.argv[1:])
