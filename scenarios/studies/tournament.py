"""Which policy does best in each auction, under changing traffic and late reports, and on markets like real ones?"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from equilibrium import Beta
from scenarios import (
    Findings,
    Standings,
    compare,
    example_market,
    generated_scenario,
    label_policies,
    new_figure,
    study_main,
)
from simulator import Campaign, Conditions, Shift

POLICIES = ("predictive", "shading", "sda", "adaptive", "mirror-descent", "pid", "throttle", "unpaced")
CYCLE = 1.1 - np.cos(2 * np.pi * (np.arange(24) - 4) / 24)
FLIGHTS = {"Meal kits": Campaign(start=8), "Car insurance": Campaign(stop=18)}
SETTINGS = {
    "steady traffic": ("first-price", Conditions()),
    "second price": ("second-price", Conditions()),
    "GSP": ("gsp", Conditions()),
    "daily cycle and flights": ("first-price", Conditions(profile=CYCLE, campaigns=FLIGHTS)),
    "features shift at noon": ("first-price", Conditions(shifts=[Shift(12, Beta(2, 1.5))])),
    "reports 30 minutes late": ("first-price", Conditions(campaigns=Campaign(report_delay=0.5))),
}
GENERATED = {
    "keywords with ties": "keywords",
    "a drifting day": "drifting",
    "a log, first price": "log-first-price",
    "a log, second price": "log-second-price",
}
UNITS = {
    "distance": "distance, % of revenue",
    "value_share": "value, % of the reference's",
    "price_regret": "regret, %",
}


def summaries(policies: dict[str, Any], quick: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each setting's runs. A generated market is drawn anew for each seed, so that no one market decides."""
    market, seeds = example_market().with_impressions(40_000 if quick else 300_000), range(2 if quick else 6)
    for setting, (auction, conditions) in SETTINGS.items():
        yield setting, compare(market, policies, seeds, auction=auction, conditions=conditions).summary
    for setting, kind in GENERATED.items():
        drawn = [generated_scenario(kind, seed, 0.05 if quick else 1) for seed in seeds]
        each = [
            compare(one.market, policies, [k], auction=one.auction, conditions=one.conditions)
            for k, one in enumerate(drawn)
        ]
        yield setting, pd.concat([comparison.summary for comparison in each], ignore_index=True)


def over_a_limit(summary: pd.DataFrame) -> list[str]:
    """The policies that pass a limit by more than a ranking tolerates, and so would not lead even on their own."""
    return [policy for policy, own in summary.groupby("policy") if not Standings.over_seeds(own).leaders()]


def study(quick: bool = False, policies: Sequence[Any] = ()) -> Findings:
    entrants = label_policies(policies) | {name: name for name in POLICIES if name not in label_policies(policies)}
    figure, axes = new_figure(
        "Which policy does best in each setting? Bars are 95% intervals.",
        10,
        0.9 + 0.13 * len(entrants),
        True,
        wide_panels=True,
    )
    rankings, winners, over = {}, [], []
    for ax, (setting, summary) in zip(axes, summaries(entrants, quick)):
        standings = Standings.over_seeds(summary)
        measure, leaders, ranking = standings.measure, standings.leaders(), standings.ranking()
        others = summary.groupby("policy")[
            ["distance", "price_regret", "regret", "budget_use", "plan_deviation"]
        ].mean()
        ranking = ranking.join(others.drop(columns=measure, errors="ignore"), on="policy")
        rankings[setting] = ranking.assign(
            measure=measure, result=ranking[measure], leads=ranking["policy"].isin(leaders)
        )
        over += list(ranking["policy"].isin(over_a_limit(summary) if "worst_breach" in ranking else []))
        tied = f"no winner, as {', '.join(leaders)} are within the margin" if leaders else "none keeps its limits"
        winners.append(f"{setting}: {leaders[0] if len(leaders) == 1 else tied}")

        shown = rankings[setting].set_index("policy").loc[list(entrants)[::-1]]
        ax.errorbar(
            100 * shown["result"], range(len(shown)), xerr=100 * shown["margin"].fillna(0), fmt="o", markersize=4
        )
        ax.set_yticks(range(len(shown)), shown.index.str.slice(0, 28), parse_math=False)
        ax.set_title(setting, fontsize=9.5)
        ax.set(xlabel=UNITS[measure], xlim=(0, 115))
        if measure != "value_share":
            ax.set(xlim=(0.03, 100), xscale="log", xticks=[0.1, 1, 10, 100], xticklabels=["0.1", "1", "10", "100"])

    table = pd.concat(rankings, names=["setting"]).reset_index(level=0)
    cells = [f"{100 * one.result:.2f} ± {np.nan_to_num(one.margin):.2%}" for one in table.itertuples()]
    quoted = table.assign(cell=cells + np.where(table["leads"], " *", np.where(over, " !", "")))
    quoted = quoted.pivot(index=["setting", "measure"], columns="policy", values="cell").loc[
        list(rankings), list(entrants)
    ]
    answer = "* is the best, or within its paired margin; ! is over a cost target.\n" + "\n".join(winners)
    answer += "\nA quick run has two short seeds, and is not fit to quote." * quick
    return Findings(answer, table, {"tournament": figure}, quoted.reset_index())


if __name__ == "__main__":
    study_main(study)
