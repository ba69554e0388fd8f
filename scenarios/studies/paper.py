"""What do the worked examples of Gao and Kroer's paper look like?"""

import numpy as np
import pandas as pd

from equilibrium import Market, PiecewiseLinear, fair_division, pareto_frontier, solve
from scenarios import Findings, add_legend, new_figure, plot_allocation, study_main

BUYERS = ["buyer 1", "buyer 2", "buyer 3", "buyer 4"]


def lines(*intercepts: float) -> PiecewiseLinear:
    """Linear valuations on [0, 1] with these intercepts, each with a total value of 1."""
    return PiecewiseLinear.through([0, 1], [[d, 2 - d] for d in intercepts])


def linear_example() -> Market:
    return Market([0.1, 0.3, 0.2, 0.4], lines(1.2, 0.6, 0.3, 1.9), names=BUYERS)


def piecewise_example() -> Market:
    """The appendix's slopes and intercepts. They are rounded, so one line dips just below 0 and is clipped."""
    knots = np.array([0, 0.3741, 0.8147, 1])
    slopes = np.array(
        [[1.2887, 1.6253, -0.4692], [-1.2494, -0.2604, -0.1476], [-0.4802, -1.7084, 1.1019], [-0.0501, 2.5419, 1.2096]]
    )
    intercepts = np.array(
        [[1.9391, -0.2972, 1.3209], [0.4674, 0.4864, 0.1476], [0.4137, 1.3919, -0.0462], [0.4262, 0.6464, 0.8471]]
    )
    left, right = (np.maximum(intercepts + slopes * ends, 0) for ends in (knots[:-1], knots[1:]))
    return Market([0.2270, 0.2584, 0.2642, 0.2505], PiecewiseLinear(knots, left, right), names=BUYERS)


def study(quick: bool = False) -> Findings:
    markets = {"linear": linear_example(), "piecewise": piecewise_example()}
    markets["piecewise-quasilinear"] = markets["piecewise"].replace(utility="quasilinear")
    exact = {name: solve(market) for name, market in markets.items()}
    tables = {
        name: exact[name].to_frame().assign(conic_multiplier=solve(market, "conic").multipliers)
        for name, market in markets.items()
    }
    table = pd.concat(tables, names=["example"]).reset_index(level=0)

    pair = lines(1.5, 0.8)
    frontier, fair = pareto_frontier(Market([1, 1], pair)), fair_division(pair).value
    figure, (ax,) = new_figure("Which utilities can two buyers have at once?", height=4.5)
    figure.set_figwidth(min(figure.get_figwidth(), 7))
    ax.fill_between(*frontier.T, alpha=0.2, label="feasible utilities")
    ax.plot(*frontier.T, label="Pareto frontier")
    ax.plot(*fair, "o", color="black", label="equilibrium under equal budgets")
    ax.set(
        xlabel="utility of buyer 1, with v = 1.5 − θ",
        ylabel="utility of buyer 2, with v = 0.8 + 0.4 θ",
        xlim=(0, 1.02),
        ylim=(0, 1.02),
    )
    add_legend(figure)

    difference = (table["multiplier"] - table["conic_multiplier"]).abs().max()
    figures = {name: plot_allocation(found) for name, found in exact.items()} | {"utility-set": figure}
    return Findings(f"The paper's conic program agrees with the exact multipliers to {difference:.0e}.", table, figures)


if __name__ == "__main__":
    study_main(study)
