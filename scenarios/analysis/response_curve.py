"""A response curve: a scenario's equilibrium at each step of one setting."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from equilibrium import Equilibrium, InputError, Market, SolveError
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Progress
from equilibrium.support.display import Display, Displayed, Listing, counted
from scenarios.analysis.changes import change_scenario
from scenarios.analysis.what_if import QUANTITIES, UNCHANGED
from scenarios.loading.key_paths import values_at
from scenarios.loading.scenario import Scenario, as_scenario

MAX_POINTS = 1_000
# This is far below the certificate's tolerance, so a smaller share of a column's largest entry is rounding.
_ROUNDING = 1e-7
_OWN = ("value", "spend", "cost_per_value", "utility")


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Displayed):
    """The equilibrium at each of the `values` of the setting `key`: its `revenue`, and a table of its `advertisers`.

    `advertiser` is the one whose results are shown, if any. `error` is how far off an estimate among the equilibria may
    be, as a share of revenue.
    """

    key: str
    values: list[float]
    revenue: list[float]
    advertisers: list[pd.DataFrame]
    advertiser: str | None
    error: float

    def to_frame(self) -> pd.DataFrame:
        """A row for each `setting`: revenue, and the value, spend, cost per value and utility of the one followed."""
        return self._frame.copy()

    @cached_property
    def _frame(self) -> pd.DataFrame:
        table = pd.DataFrame({"setting": self.values, "revenue": self.revenue})
        if self.advertiser is not None:
            table[list(_OWN)] = [own.set_index("name").loc[self.advertiser, list(_OWN)] for own in self.advertisers]
        results = table[table.columns[1:]]
        table[results.columns] = results.mask(abs(results) < _ROUNDING * abs(results).max(), 0.0)
        return table

    def _display(self) -> Display:
        columns = {name.replace("_", " ").capitalize(): own for name, own in self._frame.items()}
        followed = [] if self.advertiser is None else [f"following {self.advertiser}"]
        return Display([f"{counted(len(self.values), 'setting')} of {self.key}", *followed], Listing.of(columns, 0))

    @property
    def best(self) -> dict[str, int]:
        """The index of the first value with the most "revenue", and of the first with the most "utility" for
        `advertiser`."""
        table = self._frame
        sizes = {"revenue": table["revenue"].max()} | ({"utility": table["value"].max()} if "value" in table else {})
        return {
            name: int(np.argmax(table[name] >= table[name].max() - UNCHANGED * size)) for name, size in sizes.items()
        }

    @property
    def peaks(self) -> list[int]:
        """The indices at which revenue has a local maximum. An end of the range may be one."""
        steps = np.diff(self.revenue, prepend=-np.inf, append=-np.inf)
        moves = np.flatnonzero(abs(steps) > (UNCHANGED + self.error) * max(self.revenue))
        return moves[:-1][(steps[moves[:-1]] > 0) & (steps[moves[1:]] < 0)].tolist()


def values_between(low: float, high: float, count: int) -> list[float]:
    if not -np.inf < low < high < np.inf:
        raise InputError(f"expected a low end and a higher one, not {low} and {high}")
    return [float(f"{one:.12g}") for one in np.linspace(low, high, checks.whole("count", count, 2, MAX_POINTS))]


@checked
def response_curve(
    scenario: Scenario | Market,
    key: str,
    values: Iterable[float],
    advertiser: str | None = None,
    progress: Progress | None = None,
) -> Curve:
    """Solve a scenario with each of some values at a key path, and follow `advertiser`: by default the one in the key.

    Each solve starts from the one before, so that where there are several equilibria, the curve stays with one.
    """
    scenario = as_scenario(scenario)
    values = [float(value) for value in checks.numbers("values", list(values), 1, signed=True)]
    tell = progress or (lambda stage, share: None)
    checks.whole("the number of values", len(values), 1, MAX_POINTS)
    # A value that the key cannot take is most often at an end, so the last is checked before anything is solved.
    change_scenario(scenario, {key: values[-1]})
    advertiser = advertiser or _named_in(key, scenario) or scenario.seat
    if advertiser is not None:
        checks.choice("advertiser", advertiser, scenario.market.names)
    answer, tables, error = None, list[pd.DataFrame](), 0.0
    for value in values:
        tell(f"Solving at {value:g}", len(tables) / len(values))
        try:
            answer = _solve_near(change_scenario(scenario, {key: value}), answer)
        except SolveError as failure:
            raise SolveError(f"at {key} = {value:g}: {failure}") from None
        own = answer.to_frame()[["advertiser", *QUANTITIES]].rename(columns={"advertiser": "name"})
        tables.append(own.assign(cost_per_value=own["spend"] / own["value"].where(own["value"] > 0)))
        error = max(error, answer.sampling_error or (answer.certificate.worst if answer.certificate.of_revenue else 0))
    return Curve(key, values, [float(own["spend"].sum()) for own in tables], tables, advertiser, error)


def _solve_near(scenario: Scenario, last: Equilibrium | None) -> Equilibrium:
    """Solve from the `last` answer's multipliers: first those of each stretch, and then one for each advertiser.

    The solve starts afresh if both fail, or if they give only an estimate where the last answer was exact.
    """
    starts = [] if last is None else [last.schedule.multipliers, last.multipliers][: len(last.schedule.start)]
    for start in starts:
        with suppress(InputError, SolveError):
            answer = scenario.solve(start=start)
            if answer.certificate.of_revenue and last and not last.certificate.of_revenue:
                break
            return answer
    return scenario.solve()


def _named_in(key: str, scenario: Scenario) -> Any:
    """The advertiser whom a key path leads through, if it is just one."""
    entries, step = [{"name": name, "budget": 0} for name in scenario.market.names], key
    while "." in (step := step.rpartition(".")[0]):
        with suppress(InputError):
            found = values_at({"advertisers": entries}, step)
            if len(found) == 1 and found[0] in entries:
                return found[0]["name"]
    return None
