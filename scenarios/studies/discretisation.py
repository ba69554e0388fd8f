"""What does it cost to replace the continuum of impressions by a sample or a grid?"""

import numpy as np
import pandas as pd

from equilibrium import Density, Linear, Market, Table, solve
from scenarios import Findings, add_legend, example_market, mean_interval, new_figure, study_main


def linear_market(features: int) -> Market:
    """Eight advertisers with random linear valuations, on uniform traffic."""
    rng = np.random.default_rng(features)
    return Market(rng.uniform(1, 2, 8), Linear(rng.random((8, features)), rng.random(8) / 4))


def error(market: Market, theta: np.ndarray, supply: np.ndarray | None, exact: np.ndarray) -> float:
    """The largest relative error in a multiplier, when the market has impressions at `theta` alone."""
    finite = market.replace(valuations=Table(market.values(theta), supply), features=None)
    return abs(solve(finite).multipliers / exact - 1).max()


def errors(market: Market, quick: bool) -> pd.DataFrame:
    traffic, exact, rng, rows = market.features, solve(market).multipliers, np.random.default_rng(1), []
    repeats, features = 5 if quick else 20, traffic.dimensions
    for size in [4**power for power in range(2, 6 if quick else 9)]:
        for kind, draw in (("random sample", traffic.sample), ("Sobol sample", traffic.spread)):
            found = [error(market, draw(rng, size), None, exact) for _ in range(repeats)]
            rows.append((features, kind, size, *mean_interval(found)))
        middles = (np.arange(side := round(size ** (1 / features))) + 0.5) / side
        grid = np.stack(np.meshgrid(*[middles] * features), -1).reshape(-1, features)
        supply = traffic.density(middles) if isinstance(traffic, Density) else None
        rows.append((features, "even grid", len(grid), error(market, grid, supply, exact), np.nan))
    return pd.DataFrame(rows, columns=["features", "kind", "points", "error", "margin"])


def study(quick: bool = False) -> Findings:
    tables = [errors(market, quick) for market in (example_market(), linear_market(2), linear_market(3))]
    figure, axes = new_figure("How wrong are the multipliers of a finite market?", 3, 3.4, share=True)
    sentences = []
    for ax, table, name in zip(axes, tables, ("one feature", "two features", "three features")):
        rates = {}
        for (kind, own), marker in zip(table.groupby("kind", sort=False), "osD"):
            rates[kind] = np.polyfit(np.log(own["points"]), np.log(own["error"]), 1)[0]
            ax.errorbar(own["points"], own["error"], own["margin"].fillna(0), marker=marker, markersize=4, label=kind)
        ax.set(xscale="log", yscale="log", xlabel="points in the sample or grid")
        ax.set_title(name, fontsize=9)
        sentences.append(f"With {name}: " + ", ".join(f"{kind} {rate:.2f}" for kind, rate in rates.items()) + ".")
    axes[0].set_ylabel("largest relative error against the exact answer")
    add_legend(figure)
    answer = " ".join(["The error falls as a power of the number of points.", *sentences])
    return Findings(answer, pd.concat(tables, ignore_index=True), {"error": figure})


if __name__ == "__main__":
    study_main(study)
