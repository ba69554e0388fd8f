"""Does pacing find the equilibrium when 100 advertisers value 10 features each?"""

import numpy as np

from equilibrium import Linear, Market
from scenarios import Findings, add_legend, compare, new_figure, plot_convergence, study_main


def study(quick: bool = False) -> Findings:
    count, impressions, seeds = (20, 100_000, range(2)) if quick else (100, 2_000_000, range(3))
    rng = np.random.default_rng(1)
    weights = 0.01 * rng.dirichlet(np.full(10, 0.3), count) * rng.lognormal(0, 0.15, (count, 1))
    budgets = 0.007 * impressions * rng.dirichlet(np.full(count, 5))
    market = Market(budgets, Linear(weights), impressions, utility="quasilinear")
    comparison = compare(market, ["sda", "pid", "mirror-descent"], seeds)
    reference = comparison.equilibrium

    table = reference.to_frame()[["advertiser", "budget", "multiplier", "multiplier_low", "multiplier_high"]]
    figure, axes = new_figure("How near are the last multipliers to the estimated equilibrium?", 3, 3.2, share=True)
    for ax, (policy, runs) in zip(axes, comparison.runs.items()):
        table[f"{policy}_error"] = runs[0].multipliers / reference.multipliers - 1
        ax.plot(
            reference.multipliers, 100 * table[f"{policy}_error"], "o", markersize=3, label="an advertiser, first seed"
        )
        bounds = (100 * (table[name] / reference.multipliers - 1) for name in ("multiplier_low", "multiplier_high"))
        ax.vlines(
            reference.multipliers, *bounds, color="black", linewidth=1, zorder=3, label="95% interval of the estimate"
        )
        ax.set_title(policy, fontsize=9.5)
        ax.set_xlabel("equilibrium multiplier (bid / value)")
    axes[0].set_ylabel("error of the last multiplier (%)")
    add_legend(figure)

    width = (table["multiplier_high"] / table["multiplier"] - 1).max()
    distances = ", ".join(f"{row.policy} {row.distance:.2%}" for row in comparison.ranking().itertuples())
    answer = (
        f"{(reference.multipliers < 1).sum()} of {count} advertisers are paced, "
        f"and the estimate is good to {width:.2%}. "
        f"Distances: {distances}. SDA's worst multiplier is off by {table['sda_error'].abs().max():.2%}."
    )
    return Findings(answer, table, {"multipliers": figure, "gaps": plot_convergence(comparison.runs, reference)})


if __name__ == "__main__":
    study_main(study)
