"""Does first or second price earn more from paced bidders, and what does a reserve change?"""

import numpy as np
import pandas as pd

from equilibrium import solve
from scenarios import Findings, example_market, mean_interval, new_figure, study_main
from simulator import simulate


def study(quick: bool = False) -> Findings:
    base, seeds = example_market().with_impressions(50_000 if quick else 1_000_000), range(2 if quick else 5)
    markets = [base.replace(reserve=reserve) for reserve in np.linspace(0, 0.008, 5 if quick else 13)]
    rows = []
    for market in markets:
        exact = solve(market).spend.sum()
        for auction in ("first-price", "second-price"):
            for policy in ("adaptive", "sda"):
                runs = [simulate(market, policy, seed, auction=auction) for seed in seeds]
                revenue, margin = mean_interval([run.revenue for run in runs])
                sold = np.mean([run.wins.sum() for run in runs]) / market.impressions
                rows.append((auction, policy, market.reserve, revenue, margin, exact, sold))
    columns = ["auction", "policy", "reserve", "revenue", "margin", "equilibrium_revenue", "sold"]
    table = pd.DataFrame(rows, columns=columns)

    figure, (money, sales) = new_figure("What do the auction and its reserve do to revenue?", 2, 3.3)
    for ((auction, policy), own), marker in zip(table.groupby(["auction", "policy"]), "os^D"):
        cpm = 1000 * own["reserve"]
        money.errorbar(cpm, own["revenue"], own["margin"], marker=marker, markersize=4, label=f"{auction}, {policy}")
        sales.plot(cpm, 100 * own["sold"], marker=marker, markersize=4)
    money.plot(cpm, own["equilibrium_revenue"], "--", color="black", zorder=5, label="first-price equilibrium")
    money.set(xlabel="reserve (dollars per 1,000 impressions)", ylabel="revenue (dollars)")
    sales.set(xlabel="reserve (dollars per 1,000 impressions)", ylabel="impressions sold (%)")
    money.legend(frameon=False, fontsize=8)

    free = table[table["reserve"] == 0].set_index(["auction", "policy"])["revenue"]
    best = table.query("auction == 'second-price' and policy == 'adaptive'").nlargest(1, "revenue").iloc[0]
    answer = (
        f"Without a reserve, adaptive bidders pay {free['first-price', 'adaptive']:,.0f} under first price and "
        f"{free['second-price', 'adaptive']:,.0f} under second price, where SDA, which paces on value won, pays "
        f"{free['second-price', 'sda']:,.0f}. The best reserve for second price is {best['reserve']:.4f}, "
        f"and earns {best['revenue']:,.0f}."
    )
    return Findings(answer, table, {"revenue": figure})


if __name__ == "__main__":
    study_main(study)
