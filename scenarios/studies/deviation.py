"""If one advertiser changes policy while the rest keep SDA, does it gain?"""

import numpy as np
import pandas as pd

from equilibrium import solve
from scenarios import Findings, example_market, mean_interval, new_figure, study_main
from simulator import make_policy, simulate


def study(quick: bool = False) -> Findings:
    market, seeds = example_market().with_impressions(50_000 if quick else 1_000_000), range(2 if quick else 6)
    exact = solve(market)
    loyal = [simulate(market, "sda", seed).utility for seed in seeds]
    rows = []
    for i, name in enumerate(market.names):
        changes = {policy: policy for policy in ("adaptive", "pid", "throttle", "unpaced")}
        changes["15% below equilibrium"] = make_policy("fixed", multiplier=0.85 * exact.multipliers[i])
        for change, policy in changes.items():
            gains = [
                simulate(market, {name: policy}, seed).utility[i] - before[i] for seed, before in zip(seeds, loyal)
            ]
            gain, margin = mean_interval(np.array(gains) / market.budgets[i])
            rows.append((name, bool(exact.multipliers[i] < 1), change, gain, margin))
    table = pd.DataFrame(rows, columns=["advertiser", "paced", "change", "gain_per_budget", "margin"])

    title = "What does an advertiser gain by leaving SDA?"
    figure, axes = new_figure(title, len(changes), 2.6, share=True, wide_panels=True)
    for ax, (change, own) in zip(axes, table.groupby("change", sort=False)):
        names = own["advertiser"] + np.where(own["paced"], "", " (unpaced)")
        colours = [line.get_color() for line in ax.plot(np.empty((0, market.count)))]
        ax.barh(names, 100 * own["gain_per_budget"], xerr=100 * own["margin"], color=colours)
        ax.axvline(0, color="black", linestyle="--", linewidth=1)
        ax.set_title(change, fontsize=9.5)
        ax.set_xlabel("gain in utility (% of budget)")
    axes[0].invert_yaxis()

    best = table.nlargest(1, "gain_per_budget").iloc[0]
    sure = (table["gain_per_budget"] > table["margin"]).sum()
    answer = (
        f"{sure} of {len(table)} changes gain beyond their 95% interval. The largest is {best['gain_per_budget']:.1%} "
        f"of its budget, for {best['advertiser']} with '{best['change']}'. The equilibrium takes prices as given, "
        "but under first price a bidder sets its own."
    )
    return Findings(answer, table, {"gains": figure})


if __name__ == "__main__":
    study_main(study)
