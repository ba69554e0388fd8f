"""Solve a scenario before and after a change, and see who gains and who loses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from equilibrium import Equilibrium, Market
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Progress
from equilibrium.support.display import Display, Displayed
from scenarios.analysis.changes import change_scenario
from scenarios.loading.scenario import Scenario, as_scenario

QUANTITIES = ("budget", "multiplier", "spend", "value", "utility")
# Exact answers are certified to 1e-6 at worst, so a smaller share of an advertiser's value is no change.
UNCHANGED = 2e-6


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf(Displayed):
    """The equilibria `before` and `after` some `changes` to a scenario."""

    before: Equilibrium
    after: Equilibrium
    changes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def revenue(self) -> tuple[float, float]:
        """All spend, before and after."""
        return float(self.before.spend.sum()), float(self.after.spend.sum())

    @property
    def revenue_change(self) -> float:
        before, after = self.revenue
        return after - before if abs(after - before) > self._least_change * before else 0.0

    @property
    def estimate(self) -> bool:
        return self.before.estimate or self.after.estimate

    @property
    def _least_change(self) -> float:
        """The relative change below which a difference may be only the error of the two solves."""
        proofs = self.before.certificate, self.after.certificate
        return UNCHANGED + sum(proof.worst for proof in proofs if proof.of_revenue)

    def to_frame(self) -> pd.DataFrame:
        """A row for each advertiser, with `budget`, `multiplier`, `spend`, `value` and `utility` as `_before`,
        `_after` and `_change`.

        `effect` is "gains" or "loses" by utility. Where that stays, as it does at 0 for the unpaced under first price,
        it is "wins more" or "wins less" by value, and then "pays more" or "pays less". It may also be "leaves",
        "enters" or "same". `impact` ranks the advertisers: it adds the changes in spend and in value, which the
        multiplier turns into money.
        """
        return self._frame.copy()

    def _display(self) -> Display:
        from scenarios.reports.what_if import display

        return display(self)

    @cached_property
    def _frame(self) -> pd.DataFrame:
        sides = [answer.to_frame().set_index("advertiser")[list(QUANTITIES)] for answer in (self.before, self.after)]
        names = sides[0].index.union(sides[1].index, sort=False)
        before, after = (side.reindex(names, fill_value=0.0) for side in sides)
        change, size = after - before, np.maximum(abs(before), abs(after))
        size["utility"] = np.maximum(size["value"], size["utility"])
        change = change.where(abs(change) > self._least_change * size, 0.0)
        effects = {
            "leaves": (before["budget"] > 0) & (after["budget"] == 0),
            "enters": (before["budget"] == 0) & (after["budget"] > 0),
            "gains": change["utility"] > 0,
            "loses": change["utility"] < 0,
            "wins more": change["value"] > 0,
            "wins less": change["value"] < 0,
            "pays more": change["spend"] > 0,
            "pays less": change["spend"] < 0,
        }
        columns = {
            "advertiser": names,
            "effect": np.select(list(effects.values()), list(effects), "same"),
            "impact": abs(change["spend"]) + abs(change["value"]) * size["multiplier"],
        }
        for name in QUANTITIES:
            columns |= {f"{name}_before": before[name], f"{name}_after": after[name], f"{name}_change": change[name]}
        return pd.DataFrame(columns).reset_index(drop=True)


@checked
def what_if(scenario: Scenario | Market, changes: Mapping[str, Any], progress: Progress | None = None) -> WhatIf:
    """Solve a scenario in its own setting, before and after `changes` at a sweep's key paths.

    A bare `Market` is sold at first price, over one day. For other rules, pass it through `change_scenario` first.
    """
    scenario = as_scenario(scenario)
    return solve_both(scenario, change_scenario(scenario, changes), changes, progress)


def solve_both(scenario: Scenario, changed: Scenario, changes: Mapping[str, Any], progress: Progress | None) -> WhatIf:
    tell = progress or (lambda stage, share: None)
    tell("Solving before", 0)
    before = scenario.solve(progress=lambda _, share: tell("Solving before", share / 2))
    tell("Solving after", 0.5)
    after = changed.solve(progress=lambda _, share: tell("Solving after", (1 + share) / 2))
    return WhatIf(before, after, dict(changes))
