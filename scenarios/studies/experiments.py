"""Does an A/B test tell the truth about revenue when its arms share budgets, and when they are split?"""

import numpy as np
import pandas as pd

from equilibrium import Histogram, Market, PiecewiseLinear, solve
from scenarios import Findings, add_legend, example_market, mean_interval, new_figure, study_main
from simulator import simulate


def treated(market: Market, lift: float) -> Market:
    """The treatment, such as a better ad format, raises every value by the same share."""
    lines = market.valuations
    return market.replace(valuations=PiecewiseLinear(lines.knots, (1 + lift) * lines.left, (1 + lift) * lines.right))


def both_arms(market: Market, lift: float) -> Market:
    """One market whose lower half of θ is the control arm, and whose upper half is the treatment arm."""
    control, treatment, traffic = market.valuations, treated(market, lift).valuations, market.features
    assert isinstance(traffic, Histogram)
    knots, edges = (np.r_[points, 1 + points[1:]] / 2 for points in (control.knots, traffic.edges))
    lines = PiecewiseLinear(knots, np.c_[control.left, treatment.left], np.c_[control.right, treatment.right])
    return market.replace(valuations=lines, features=Histogram(edges, np.tile(traffic.weights, 2)))


def shared_budgets(market: Market, lift: float, seed: int) -> float:
    territory = simulate(both_arms(market, lift), "sda", seed).territory
    assert territory is not None
    control, treatment = territory.paid.reshape(2, -1).sum(1) / territory.wins.reshape(2, -1).sum(1)
    return treatment / control - 1


def split_budgets(market: Market, lift: float, seed: int) -> float:
    """Each arm has half of the impressions and half of every budget, and is paced on its own."""
    half = market.with_impressions(market.impressions / 2)
    return simulate(treated(half, lift), "sda", 2 * seed + 1).revenue / simulate(half, "sda", 2 * seed).revenue - 1


def study(quick: bool = False) -> Findings:
    impressions, seeds = (40_000, range(2)) if quick else (200_000, range(5))
    opposed = Market([3 / 16, 3 / 16], PiecewiseLinear.through([0, 1], [[0, 1], [1, 0]]))
    markets = {"two paced advertisers": opposed, "the bundled market": example_market()}
    figure, axes = new_figure("Does an A/B test tell the truth about revenue?", 2, 3.3, share=True)
    rows, lifts = [], np.array([0, 0.2] if quick else [0, 0.1, 0.2, 0.3, 0.4])
    for ax, (name, market) in zip(axes, markets.items()):
        market = market.with_impressions(impressions)
        truth = np.array([solve(treated(market, lift)).spend.sum() / solve(market).spend.sum() - 1 for lift in lifts])
        for design, test, marker in (("shared budgets", shared_budgets, "o"), ("split budgets", split_budgets, "s")):
            effect, margin = mean_interval([[test(market, lift, seed) for lift in lifts] for seed in seeds])
            rows += [(name, design, *row) for row in zip(lifts, effect, margin, truth.round(9) + 0.0)]
            ax.errorbar(100 * lifts, 100 * effect, 100 * margin, marker=marker, markersize=5, label=design)
        ax.plot(100 * lifts, 100 * truth, "--", color="black", linewidth=1, zorder=5, label="true effect")
        ax.set_title(name, fontsize=9.5)
        ax.set_xlabel("rise in values under the treatment (%)")
    axes[0].set_ylabel("change in revenue (%), with 95% interval")
    add_legend(figure)

    table = pd.DataFrame(rows, columns=["market", "design", "lift", "measured_effect", "margin", "true_effect"])
    shared, split = table.query("market == 'the bundled market' and lift == 0.2").itertuples()
    answer = (
        f"If values on the bundled market rise by 20%, revenue rises by {shared.true_effect:.1%}. A test with shared "
        f"budgets reports {shared.measured_effect:.1%}, because the treatment arm draws money from the control arm. "
        f"With split budgets it reports {split.measured_effect:.1%}."
    )
    return Findings(answer, table, {"experiments": figure})


if __name__ == "__main__":
    study_main(study)
