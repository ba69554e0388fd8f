"""What does it cost to replace the continuum of impressions by a sample or a grid?"""

import numpy as np
import pandas as pd

from equilibrium import Density, Market, Table, solve
from scenarios import Findings, example_market, mean_interval, new_figure, study_main


def error(market: Market, theta: np.ndarray, supply: np.ndarray | None, exact: np.ndarray) -> float:
    """The largest relative error in a multiplier, when the market has impressions at `theta` alone."""
    finite = market.replace(valuations=Table(market.values(theta), supply), features=None)
    return abs(solve(finite).multipliers / exact - 1).max()


def study(quick: bool = False) -> Findings:
    market, rng = example_market(), np.random.default_rng(1)
    exact, repeats = solve(market).multipliers, 5 if quick else 20
    traffic, rows = market.features, []
    assert isinstance(traffic, Density)
    for size in [4**power for power in range(2, 6 if quick else 9)]:
        middles = (np.arange(size) + 0.5) / size
        errors = {
            "random sample": [error(market, traffic.sample(rng, size), None, exact) for _ in range(repeats)],
            "Sobol sample": [error(market, traffic.spread(rng, size), None, exact) for _ in range(repeats)],
            "even grid": [error(market, middles, traffic.density(middles), exact)],
        }
        rows += [(kind, size, *mean_interval(own)) for kind, own in errors.items()]
    table = pd.DataFrame(rows, columns=["kind", "points", "error", "margin"])

    figure, (ax,) = new_figure("How wrong are the multipliers of a finite market?", height=3.8)
    rates = {}
    for (kind, own), marker in zip(table.groupby("kind", sort=False), "osD"):
        rates[kind] = np.polyfit(np.log(own["points"]), np.log(own["error"]), 1)[0]
        label = f"{kind}: slope {rates[kind]:.2f}"
        ax.errorbar(own["points"], own["error"], own["margin"].fillna(0), marker=marker, label=label)
    ax.set(xscale="log", yscale="log", xlabel="points in Θ", ylabel="largest relative error against the continuum")
    ax.legend(frameon=False, fontsize=9)

    powers = ", ".join(f"{kind} {rate:.2f}" for kind, rate in rates.items())
    return Findings(f"The error falls as a power of the number of points: {powers}.", table, {"error": figure})


if __name__ == "__main__":
    study_main(study)
