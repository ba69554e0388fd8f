"""How fast does SDA approach the equilibrium, and how tight is the paper's bound?"""

import numpy as np
import pandas as pd

from equilibrium import Market, PiecewiseLinear, sda, sda_bounds
from scenarios import (
    Findings,
    add_legend,
    compare,
    example_market,
    mean_interval,
    new_figure,
    plot_convergence,
    study_main,
)


def study(quick: bool = False) -> Findings:
    horizon, seeds = (100_000, range(6)) if quick else (3_000_000, range(20))
    base = example_market().with_impressions(horizon)
    # Advertisers who want different impressions soon envy nobody. Giving one a twin leaves some envy to measure.
    lines, twins = base.valuations, [*range(base.count), 3]
    valuations = PiecewiseLinear(lines.knots, lines.left[twins], lines.right[twins])
    market = Market([*base.budgets, base.budgets[3] / 2], valuations, horizon, "quasilinear", base.features)
    comparison = compare(market, ["sda"], seeds, hard_budgets=False)
    reference = comparison.equilibrium

    steps = np.geomspace(100, horizon, 19).round()
    bounds, iterates = sda_bounds(market, steps), [sda(market, steps, seed) for seed in seeds]
    table = pd.DataFrame({"impressions": steps.astype(int)})
    figure, axes = new_figure("How far below the paper's bound is SDA's error?", 2, 3.2, share=True)
    for ax, kind in zip(axes, ("last", "average")):
        errors = [(((getattr(own, kind) - reference.multipliers) / bounds.scale) ** 2).sum(1) for own in iterates]
        mean, margin = mean_interval(errors)
        table[f"{kind}_error"], table[f"{kind}_bound"] = mean, getattr(bounds, kind)
        ax.loglog(steps, mean, label="measured, with 95% interval")
        ax.fill_between(steps, np.maximum(mean - margin, mean / 10), mean + margin, alpha=0.25)
        ax.loglog(steps, getattr(bounds, kind), "--", color="black", label="the paper's bound")
        ax.set_title(f"{kind} iterate", fontsize=9.5)
        ax.set_xlabel("impressions")
    axes[0].set_ylabel("mean squared error of normalised multipliers")
    add_legend(figure)

    # Spend, utility and envy per impression, in money, interpolated from the runs' checkpoints to the steps.
    for name, limit in (("spend", reference.spend), ("utility", reference.utility), ("envy", 0 * reference.spend)):
        paths = [run.trajectory for run in comparison.runs["sda"]]
        gaps = [abs(getattr(path, name) / path.impressions[:, None] - limit / horizon).sum(1) for path in paths]
        table[f"{name}_gap"] = np.interp(steps, paths[0].impressions, np.mean(gaps, axis=0))

    late = table[table["impressions"] >= 3000]
    fitted = ("last_error", "average_error", "spend_gap", "utility_gap", "envy_gap")
    rates = {name: np.polyfit(np.log(late["impressions"]), np.log(late[name]), 1)[0] for name in fitted}
    powers = ", ".join(f"{name} {rate:.2f}" for name, rate in rates.items())
    slack = table["last_bound"].iloc[-1] / table["last_error"].iloc[-1]
    answer = (
        f"Fitted powers of the number of impressions: {powers}. "
        f"At the end, the bound on the last iterate is {slack:,.0f} times its error."
    )
    return Findings(answer, table, {"bound": figure, "gaps": plot_convergence(comparison.runs, reference)})


if __name__ == "__main__":
    study_main(study)
