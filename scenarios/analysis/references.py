"""The equilibria that a set of runs is measured against: usually one, sometimes several, and rarely none."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from equilibrium import Equilibrium, Market, SolveError
from equilibrium.answers.certificate import ESTIMATE
from equilibrium.support.checks import Progress
from scenarios.analysis.reference_totals import ReferenceTotals
from scenarios.analysis.summary import gaps
from simulator import Auction, Conditions, Run, solve_reference
from simulator.reference import follow_shifts

# A run that ends this close to a known equilibrium has not found another.
_NEAR = 0.01
# Each search costs about a solve, so only the runs with least regret, which are likeliest to have settled, get one.
_MOST_SEARCHES = 6
# Two exact answers whose spend and utility differ by less than this share of revenue are one equilibrium.
_DISTINCT = 1e-4
# Two estimates must differ by this many times their sampling errors.
_DISTINCT_ERRORS = 3
# Where a search must sample, it does so at this fixed size, which bounds its cost.
_SEARCH_SAMPLES = 2**15


@dataclass(eq=False)
class References:
    """The `equilibria` found for one setting, and the `totals` of each. The first is what `solve_reference` returns.

    If none was found, `failure` says why. The only entry is then the steady reference, which gives measures their
    units.
    """

    market: Market
    auction: Auction
    conditions: Conditions
    kind: str
    equilibria: list[Equilibrium] = field(default_factory=list)
    totals: list[ReferenceTotals] = field(default_factory=list)
    failure: str | None = None
    tolerance: float = ESTIMATE
    seat: str | None = None

    def with_seat(self, reference: ReferenceTotals) -> ReferenceTotals:
        return replace(reference, seat=None if self.seat is None else self.market.names.index(self.seat))

    def solve(self, progress: Progress | None = None) -> "References":
        setting = self.market, self.auction, self.conditions
        try:
            self._add(solve_reference(*setting, reference=self.kind, progress=progress, tolerance=self.tolerance))
        except SolveError as error:
            if self.kind == "steady":
                raise
            self._add(solve_reference(*setting, reference="steady", progress=progress))
            self.totals, self.failure = [replace(self.totals[0], found=False)], str(error)
        return self

    def search_near(self, runs: Sequence[Run], progress: Progress | None = None) -> None:
        """Search for other equilibria, starting from the multipliers at which the runs ended.

        There is no search under first price, where the equilibrium is unique, nor if the first is approximate, since
        two such answers could not be told apart.
        """
        searches, first = 0, self.totals[0]
        if self.kind == "steady" or self.auction.pays_own_bid or self.market.count == 1 or first.approximate:
            return
        for run in sorted(
            runs, key=lambda run: 0 if run.price_regret is None else run.price_regret @ first.value_price
        ):
            if searches == _MOST_SEARCHES or min(self._distances(run)) < _NEAR:
                continue
            if progress:
                progress("Looking for other equilibria", searches / _MOST_SEARCHES)
            searches += 1
            try:
                found = solve_reference(
                    self.market, self.auction, self.conditions, start=run.multipliers, samples=_SEARCH_SAMPLES
                )
            except SolveError:
                continue
            if self.failure is not None:
                self.equilibria, self.totals, self.failure = [], [], None
            elif found.certificate.of_revenue:
                continue
            if all(_differ(found, known) for known in self.totals):
                self._add(found)

    def nearest(self, run: Run) -> int:
        """The number, from 0, of the equilibrium that the run is measured against."""
        return 0 if len(self.totals) == 1 else int(np.argmin(self._distances(run)))

    def _distances(self, run: Run) -> list[float]:
        return [gaps(run, reference)["distance"][-1] if reference.found else np.inf for reference in self.totals]

    def _add(self, equilibrium: Equilibrium) -> None:
        reference = self.with_seat(ReferenceTotals.of(equilibrium, self.conditions))
        if self.conditions.shifts and self.kind != "steady":
            schedule = follow_shifts(reference.schedule, self.market, self.auction, self.conditions)
            reference = replace(
                reference, schedule=schedule, outcomes=None if reference.outcomes is None else schedule.value
            )
        self.equilibria.append(equilibrium)
        self.totals.append(reference)


def _differ(found: Equilibrium, known: ReferenceTotals) -> bool:
    """Whether two answers are further apart than rounding and sampling can explain."""
    gap = abs(found.spend - known.spend).sum() + abs(found.utility - known.utility) @ known.value_price
    errors = (found.sampling_error or 0) + known.sampling_error
    return bool(gap / 2 / known.money_scale(found.market.budgets) > _DISTINCT + _DISTINCT_ERRORS * errors)
