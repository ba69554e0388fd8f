"""Which auction earns most from paced bidders, and what does a reserve change?"""

import numpy as np
import pandas as pd

from scenarios import Findings, add_legend, example_market, mean_interval, new_figure, study_main
from simulator import simulate, solve_reference

AUCTIONS = ("first-price", "second-price", "gsp")


def study(quick: bool = False) -> Findings:
    base, seeds = example_market().with_impressions(50_000 if quick else 1_000_000), range(2 if quick else 4)
    rows = []
    for reserve in np.linspace(0, 0.008, 5 if quick else 13):
        market = base.replace(reserve=reserve)
        for auction in AUCTIONS:
            exact = solve_reference(market, auction).spend.sum()
            for policy in ("adaptive", "sda"):
                runs = [simulate(market, policy, seed, auction=auction) for seed in seeds]
                revenue, margin = mean_interval([run.revenue for run in runs])
                sold = np.mean([run.wins.sum() for run in runs]) / market.impressions
                rows.append((auction, policy, reserve, revenue, margin, exact, sold))
    columns = ["auction", "policy", "reserve", "revenue", "margin", "equilibrium_revenue", "sold"]
    table = pd.DataFrame(rows, columns=columns)

    figure, axes = new_figure("What do the auction and its reserve do to revenue?", 3, 3.3, share=True)
    for ax, (auction, panel) in zip(axes, table.groupby("auction", sort=False)):
        for (policy, own), marker in zip(panel.groupby("policy"), "os"):
            cpm = 1000 * own["reserve"]
            ax.errorbar(cpm, own["revenue"], own["margin"], fmt=marker, markersize=4, label=policy)
        ax.plot(cpm, own["equilibrium_revenue"], "--", color="black", linewidth=1, label="equilibrium")
        ax.set_title(auction, fontsize=9.5)
        ax.set_xlabel("reserve (dollars per 1,000)")
    axes[0].set_ylabel("revenue (dollars)")
    add_legend(figure)

    free = table[table["reserve"] == 0].set_index(["auction", "policy"])
    exact = free["equilibrium_revenue"].xs("sda", level="policy")
    best = table[table["auction"] == "second-price"].nlargest(1, "equilibrium_revenue").iloc[0]
    answer = (
        f"Without a reserve, the equilibrium earns {exact['first-price']:,.0f} under first price, "
        f"{exact['second-price']:,.0f} under second price and {exact['gsp']:,.0f} under GSP with three slots. Under "
        f"second price, adaptive bidders pay {free['revenue']['second-price', 'adaptive']:,.0f}, and SDA, which paces "
        f"on value won, {free['revenue']['second-price', 'sda']:,.0f}. The best reserve there is "
        f"{best['reserve']:.4f}, and earns {best['equilibrium_revenue']:,.0f}."
    )
    return Findings(answer, table, {"revenue": figure})


if __name__ == "__main__":
    study_main(study)
