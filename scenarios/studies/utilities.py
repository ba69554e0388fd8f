"""As budgets grow, who is paced and what revenue results, under linear and quasilinear utilities?"""

import numpy as np
import pandas as pd

from equilibrium import solve
from scenarios import Findings, add_legend, example_market, new_figure, study_main
from simulator import simulate


def study(quick: bool = False) -> Findings:
    base = example_market().with_impressions(50_000 if quick else 1_000_000)
    scales = np.geomspace(0.125, 8, 7 if quick else 25)
    figure, (money, count) = new_figure("What do larger budgets bring the seller?", 2, 3.2)
    who, panels = new_figure("Whose bids are shaded?", 2, 3.4, share=True)
    tables = []
    for utility, panel in zip(("linear", "quasilinear"), panels):
        markets = [base.replace(budgets=base.budgets * scale, utility=utility) for scale in scales]
        exact = [solve(market) for market in markets]
        own = pd.DataFrame({"utility": utility, "budget_scale": scales, "budgets": scales * base.budgets.sum()})
        own["revenue"] = [found.spend.sum() for found in exact]
        own["sda_revenue"] = [simulate(market, "sda", rng=1).revenue for market in markets]
        own["paced"] = [int((found.spend > found.market.budgets * (1 - 1e-6)).sum()) for found in exact]
        tables.append(own)

        (line,) = money.loglog(scales, own["revenue"], label=f"{utility}, equilibrium")
        money.plot(
            scales, own["sda_revenue"], "o", color=line.get_color(), markersize=3.5, label=f"{utility}, simulated SDA"
        )
        count.semilogx(scales, own["paced"], "o-", markersize=3.5)
        panel.loglog(scales, [found.multipliers for found in exact], label=base.names)
        panel.axhline(1, color="black", linestyle="--", linewidth=1)
        panel.set_title(utility, fontsize=9.5)
    for ax in (money, count, *panels):
        ax.set_xlabel("budgets, as a multiple of the bundled market's")
        ax.set_xticks([0.125, 0.25, 0.5, 1, 2, 4, 8], ["1/8", "1/4", "1/2", "1", "2", "4", "8"])
        ax.set_xticks([], minor=True)
    money.set_ylabel("revenue (dollars)")
    add_legend(figure)
    count.set_ylabel("advertisers who spend their whole budget")
    panels[0].set_ylabel("equilibrium multiplier (bid / value)")
    add_legend(who)

    linear, quasilinear = (own.iloc[-1] for own in tables)
    answer = (
        f"Linear advertisers always spend everything, so at 8 times the budgets revenue is {linear['revenue']:,.0f}. "
        f"Quasilinear ones never bid above value: {quasilinear['paced']} of {base.count} are still paced, and "
        f"revenue levels off at {quasilinear['revenue']:,.0f}."
    )
    return Findings(answer, pd.concat(tables), {"revenue": figure, "multipliers": who})


if __name__ == "__main__":
    study_main(study)
