"""Run policies on the same impressions, and set the results beside the equilibrium."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from equilibrium import Equilibrium, InputError, Market, SolveError
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Ints, Progress
from equilibrium.support.display import Display, Displayed
from scenarios.analysis.delivery import Delivery
from scenarios.analysis.notes import reference_notes, run_notes, search_notes
from scenarios.analysis.parallel import kept_numbers, run_all
from scenarios.analysis.reference_totals import ReferenceTotals
from scenarios.analysis.references import References
from scenarios.analysis.standings import Standings
from scenarios.analysis.summary import advertiser_rows, replicates, summarise, summarise_reference
from simulator import Auction, Conditions, Run
from simulator import hindsight as solve_in_hindsight
from simulator.files import make_folder
from simulator.policies import AtEquilibrium, describe, policies_for
from simulator.policies.at_equilibrium import EquilibriumBids
from simulator.policies.knowledge import what_policies_are_told
from simulator.policies.parameters import simple_attributes, spelt
from simulator.run_setup import HasSetup, Setup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Every run keeps an envy matrix and a trajectory, so this bounds a comparison's memory, at about 4 GB.
MAX_KEPT_NUMBERS = 500_000_000
_SOLVING, _QUIET_SECONDS = "Solving the equilibrium", 3
_OWN_MEASURES = ("regret", "budget_use", "exhausted_at", "plan_deviation")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """The runs of several policies on the same impressions, measured against their reference.

    equilibrium  the reference. If none was found it is the steady one, `equilibria` is empty, and the gaps are NaN.
    runs         for each policy, a run for each of `seeds`
    hindsight    if asked for, the totals of the equilibrium of each seed's own impressions
    notes        what a reader of the results must know
    """

    equilibrium: Equilibrium
    runs: dict[str, list[Run]]
    seeds: list[int]
    hindsight: list[ReferenceTotals] | None
    auction: Auction
    notes: list[str]
    _references: References | None = None

    @cached_property
    def references(self) -> References:
        if self._references is not None:
            return self._references
        conditions = self.first_run.conditions
        reference = ReferenceTotals.of(self.equilibrium, conditions)
        return References(self.equilibrium.market, self.auction, conditions, "exact", [self.equilibrium], [reference])

    @property
    def equilibria(self) -> list[Equilibrium]:
        """The reference, and any other equilibria that were found."""
        return self.references.equilibria if self.references.failure is None else []

    @property
    def seat(self) -> str | None:
        """The advertiser whom `summary` and the ranking are about, if they are not about the whole market."""
        return self.references.seat

    @property
    def first_run(self) -> Run:
        return next(iter(self.runs.values()))[0]

    def target(self, run: Run) -> ReferenceTotals:
        """The totals of the equilibrium that a run is measured against, which is the one nearest to it."""
        return self.references.totals[self.references.nearest(run)]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each policy and seed, with the measures of the whole market."""

        def rows(run: Run, seed: int) -> pd.DataFrame:
            which = {"equilibrium": self.references.nearest(run) + 1} if len(self.equilibria) > 1 else {}
            return pd.DataFrame([summarise(run, self.target(run), self._hindsight_by_seed.get(seed)) | which])

        return self._table(rows)

    @cached_property
    def reference_summary(self) -> pd.DataFrame:
        """A row for each of `equilibria`, with those measures of `summary` that an equilibrium has."""
        totals = self.references.totals[: len(self.equilibria)]
        rows = [summarise_reference(reference, self.first_run) for reference in totals]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="equilibrium")).reset_index()

    @cached_property
    def advertisers(self) -> pd.DataFrame:
        """A row for each policy, seed and advertiser, beside the equilibrium."""
        return self._table(lambda run, seed: advertiser_rows(run, self.target(run)))

    @cached_property
    def measures(self) -> pd.DataFrame:
        """A row for each policy, seed and advertiser, with regret, the use of its budget, and any hindsight totals."""

        def rows(run: Run, seed: int) -> pd.DataFrame:
            own = {name: getattr(run, name) for name in _OWN_MEASURES}
            drawn = self._hindsight_by_seed[seed].columns("hindsight") if self._hindsight_by_seed else {}
            more = {"price_regret": run.price_regret, "first_exhaustion": run.first_exhaustion}
            return pd.DataFrame({"advertiser": run.market.names} | own | drawn | more)

        return self._table(rows)

    @cached_property
    def periods(self) -> pd.DataFrame:
        """A row for each policy, seed, period and advertiser: what its money bought, beside the reference."""

        def rows(run: Run, seed: int) -> pd.DataFrame:
            reference = replace(self.target(run), seat=None)
            return Delivery.of_run(run, reference).to_frame(Delivery.of_reference(reference, run))

        return self._table(rows)

    @cached_property
    def trajectory(self) -> pd.DataFrame:
        """A row for each policy, seed, checkpoint and advertiser."""
        return self.trajectory_of(np.arange(self.equilibrium.market.count))

    def trajectory_of(self, advertisers: Ints) -> pd.DataFrame:
        """The rows of `trajectory` for some advertisers, by number from 0."""
        market = self.equilibrium.market
        places = [checks.whole("advertisers", i, -market.count, market.count - 1) for i in np.ravel(advertisers)]
        names = [market.names[i] for i in places]

        def rows(run: Run, seed: int) -> pd.DataFrame:
            path = run.trajectory
            place = {"impressions": path.impressions.repeat(len(names)), "time": path.time.repeat(len(names))}
            kept = ("spend", "planned", "value", "utility", "envy", "outcomes")
            totals = {"multiplier": path.multipliers} | {name: getattr(path, name) for name in kept}
            own = {name: column[:, places].ravel() for name, column in totals.items() if column is not None}
            return pd.DataFrame({"advertiser": names * len(path.time)} | place | own)

        return self._table(rows)

    @cached_property
    def standings(self) -> Standings:
        figures = iter(self.summary.drop(columns=["policy", "seed", "equilibrium"], errors="ignore").to_dict("records"))
        rows = self._table(lambda run, seed: pd.DataFrame(replicates(run, self.target(run), seed, next(figures))))
        return Standings(self.summary, rows, self.references.totals[0].name, self.seat)

    @property
    def ranked_by(self) -> str:
        """The measure that orders policies by default."""
        return self.standings.measure

    def ranking(self, measure: str | None = None) -> pd.DataFrame:
        """Policies from the best by their mean of a column of `summary`, with 95% half-widths.

        Those more than 2% over a cost target come last, and the table then has their `worst_breach`. `behind` is the
        mean difference from the first. It is paired, so its interval can be far narrower than those of the means.
        Intervals are over seeds; for a log that every seed replays alike, they are over its periods, or NaN.
        """
        return self.standings.ranking(checks.choice("measure", measure or self.ranked_by, self.summary.columns[2:]))

    def figures(self, width: float | None = None, titles: bool = True) -> "dict[str, Figure]":
        """The report's Matplotlib figures, by the names of their files.

        `width` is in inches, from 3 to 20, and 9.5 by default. Text keeps its size at any width, and the panels
        are arranged to fit. `titles=False` leaves out the question above each figure, for a caption to ask.
        """
        from scenarios.reports.run_figures import comparison_figures

        return comparison_figures(self, width, titles)

    def facts(self) -> list[str]:
        """The market's size, its rules and the seeds, in a few phrases."""
        seeds = f"seed {self.seeds[0]}" if len(self.seeds) == 1 else f"{len(self.seeds)} seeds"
        return [*Setup(self.equilibrium.market, self.auction, self.first_run.conditions).facts(), seeds]

    def _display(self) -> Display:
        from scenarios.reports.tables import policy_listing
        from scenarios.reports.verdict import verdict

        return Display(self.facts(), policy_listing(self, paired=self.seat is not None), [verdict(self), *self.notes])

    @cached_property
    def _hindsight_by_seed(self) -> dict[int, ReferenceTotals]:
        return dict(zip(self.seeds, self.hindsight or []))

    def _table(self, rows: Callable[[Run, int], pd.DataFrame]) -> pd.DataFrame:
        parts = {
            (policy, seed): rows(run, seed) for policy, runs in self.runs.items() for seed, run in zip(self.seeds, runs)
        }
        return pd.concat(parts, names=["policy", "seed"]).reset_index(level=[0, 1]).reset_index(drop=True)


@checked
def compare(
    market: Market | HasSetup,
    policies: Sequence[Any] | Mapping[str, Any] | None = None,
    seeds: Iterable[int] | None = None,
    *,
    auction: Auction | str | None = None,
    conditions: Conditions | None = None,
    hard_budgets: bool | None = None,
    hindsight: bool | None = None,
    traces: str | Path | None = None,
    progress: Progress | None = None,
    reference: str | None = None,
    workers: int | None = None,
    tolerance: float | None = None,
    seat: str | None = None,
    rivals: Any = None,
) -> Comparison:
    """Simulate each policy under each seed, and measure the runs against the equilibrium of their setting.

    market     a `Scenario`, whose settings stand for any arguments that are left out; or a `Market`, which by default
               is run under "sda" with seed 1, at first price and with hard budgets
    policies   what `simulate` takes as a policy, in a list or in a mapping from labels
    hindsight  also solve the impressions that each seed draws
    traces     a folder for a Parquet trace of each run; it is made if need be
    progress   called with what is being done, and the share of it that is finished
    reference  "steady" measures against first price, with one slot and everyone present, whatever the setting
    workers    how many cores to use; all by default. The results are the same for any number.
    tolerance  how far off the reference may be, as a share of revenue, where the exact one is out of reach
    seat       the one advertiser who takes the policies, and whose results rank them. The others have the policy
               `rivals`, except where a compared policy is a list or mapping that names theirs.
    """
    setup = Setup.of(
        market,
        policies=[policies] if isinstance(policies, str) else policies,
        seeds=None if seeds is None else list(seeds),
        auction=auction,
        conditions=conditions,
        hard_budgets=hard_budgets,
        hindsight=hindsight,
        reference=reference,
        tolerance=tolerance,
        seat=seat,
        rivals=rivals,
    )
    market, auction, conditions, seeds = setup.market, setup.auction, setup.conditions, list(setup.seeds)
    labelled = dict(setup.policies) if isinstance(setup.policies, Mapping) else label_policies(setup.policies)
    labelled = {label: setup.assign(policy) for label, policy in labelled.items()}
    tell = progress or (lambda stage, share: None)
    if not labelled or not seeds or len(set(seeds)) < len(seeds):
        raise InputError("a comparison needs a policy, and seeds that differ from each other")
    count = len(labelled) * len(seeds)
    what = f"{count:,} runs of {market.count:,} advertisers (a sweep has no such limit)"
    if count > 1:
        checks.within(what, count * kept_numbers(market, len(auction.positions)), MAX_KEPT_NUMBERS, "numbers to keep")
    references = References(market, auction, conditions, setup.reference, tolerance=setup.tolerance, seat=setup.seat)
    kinds = {type(own) for policy in labelled.values() for own in policies_for(policy, market.names)}
    if traces:
        make_folder(Path(traces), "traces")
    references.solve(_solve_progress(tell))
    places = {label: place for place, label in enumerate(labelled, 1)}
    runs = run_all(
        market,
        labelled,
        seeds,
        traces=lambda label, seed: Path(traces, trace_name(places[label], seed)) if traces else None,
        progress=tell,
        workers=workers,
        auction=auction,
        conditions=conditions,
        hard_budgets=setup.hard_budgets,
        equilibrium_multipliers=EquilibriumBids.of(references.equilibria[0]) if AtEquilibrium in kinds else None,
        reference=setup.reference,
    )
    references.search_near([run for own in runs.values() for run in own], tell)
    equilibrium = replace(references.equilibria[0], estimate=True) if setup.sampled else references.equilibria[0]
    from_log = conditions.times is not None or conditions.prices is not None
    notes = [
        *search_notes(references),
        *reference_notes(equilibrium, market, auction, conditions, setup.reference),
        *run_notes(equilibrium.market, auction, setup.hard_budgets, labelled),
        *([what_policies_are_told(market, conditions)] if from_log else []),
        *dict.fromkeys(note for own in runs.values() for run in own for note in run.notes),
    ]
    comparison = Comparison(equilibrium, runs, seeds, None, auction, notes, references)
    return _with_hindsight(comparison, setup.tolerance, tell) if setup.hindsight else comparison


def _solve_progress(tell: Progress) -> Progress:
    """Announce the solve, and name its steps only once it has proved to be a long one."""
    began = time.monotonic()
    tell(_SOLVING, 0.0)

    def report(step: str, share: float) -> None:
        named = step != _SOLVING and time.monotonic() - began > _QUIET_SECONDS
        tell(f"{_SOLVING}: {step}" if named else _SOLVING, share)

    return report


def _with_hindsight(comparison: Comparison, tolerance: float, tell: Progress) -> Comparison:
    drawn, notes, runs = list[ReferenceTotals](), comparison.notes, next(iter(comparison.runs.values()))

    def report(step: str = "", share: float = 0) -> None:
        tell("Solving the impressions drawn", (len(drawn) + share) / len(runs))

    for run in runs:
        report()
        try:
            seen = solve_in_hindsight(run, tolerance=tolerance, progress=report)
        except SolveError as error:
            return replace(comparison, notes=[*notes, f"No hindsight equilibrium was found: {error}"])
        drawn.append(ReferenceTotals.of(seen))
    if seen.market.valuations.rows < round(run.market.impressions):
        notes = [*notes, "The hindsight equilibrium is estimated from an evenly spaced sample of the impressions."]
    if any(one.approximate for one in drawn):
        notes = [*notes, f"The hindsight equilibrium is an estimate, with a tolerance of {tolerance:g} of revenue."]
    return replace(comparison, hindsight=drawn, notes=notes)


@checked
def label_policies(policies: Iterable[Any]) -> dict[str, Any]:
    """Give each policy a label of its own, and return the policies by label.

    Objects of one class are told apart by the attributes in which they differ, or else by number.
    """
    policies, labelled = list(policies), dict[str, Any]()
    for policy in policies:
        label = describe(policy)
        alike = [one for one in policies if one is not policy and describe(one) == label]
        if alike and label == type(policy).__name__:
            own, others = simple_attributes(policy), list(map(simple_attributes, alike))
            differing = {key: value for key, value in own.items() if any(one.get(key) != value for one in others)}
            told_apart = differing and own not in others
            label = spelt(label, differing) if told_apart else f"{label} #{[*map(id, policies)].index(id(policy)) + 1}"
        if label in labelled:
            raise InputError(f"the policy {label!r} is given twice")
        labelled[label] = policy
    return labelled


def trace_name(policy_number: int, seed: int) -> str:
    return f"trace-policy-{policy_number}-seed-{seed}.parquet"
