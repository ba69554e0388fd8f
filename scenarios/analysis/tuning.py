"""Search a policy's parameters on some seeds or periods, and judge the best on others."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from equilibrium import InputError, Market, Table
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Progress
from equilibrium.support.display import Display, Displayed, counted
from scenarios.analysis.comparison import Comparison
from scenarios.analysis.delivery import has_one_bidder
from scenarios.analysis.measures import MEASURES
from scenarios.analysis.parallel import run_all
from scenarios.analysis.references import References
from scenarios.analysis.standings import TOLERATED_BREACH, Standings, sign_of
from scenarios.analysis.summary import is_replay
from simulator import Auction, Conditions
from simulator.policies import describe, for_each, parameters_of, with_parameters
from simulator.policies.at_equilibrium import EquilibriumBids
from simulator.run_setup import HasSetup, Setup

TRIALS, MAX_TRIALS = 40, 10_000
# The fewest seeds that a trial runs, and the fewest that are held out. A scenario may ask for more.
_SEARCH_SEEDS, _HELD_OUT_SEEDS = 3, 10
# Half of a log's periods are held out, and an interval needs at least two of them.
_FEWEST_PERIODS = 4
# A range whose ends are this many times apart is searched on a log scale.
_WIDE = 10
# Parameters are rounded to about this many digits of their range, so that what is printed is what was tried.
_DIGITS = 3
# The search uses only the order of the losses, so this huge one ranks a trial that is over a limit after all others.
_LAST = 1e200


class HeldOut(NamedTuple):
    """How the tuned and the default policy did on the seeds or periods that were held out.

    `tuned` and `default` are their means of the measure, and `margin` is the 95% half-width of the paired difference.
    `worst_breach` is how far the tuned policy is over a limit, and `default_breach` is the same for the default.
    """

    tuned: float
    default: float
    margin: float
    worst_breach: float
    default_breach: float


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Displayed):
    """The result of `tune`.

    best      the parameters of the best trial that keeps its limits, or None if none does. `policy` has them set.
    held_out  how those did on the `judged` seeds or periods. It is None without a `best`, and after an interrupt.
    trials    a row for each trial, with its parameters, its `measure`, its `worst_breach`, and any `error`
    unit      "seeds" or "periods", which is what `searched` and `judged` count
    """

    best: dict[str, Any] | None
    policy: Any
    measure: str
    held_out: HeldOut | None
    trials: pd.DataFrame
    ranges: dict[str, tuple[Any, Any]]
    unit: str
    searched: range
    judged: range
    seat: str | None
    notes: list[str]
    interrupted: bool

    def _display(self) -> Display:
        from scenarios.reports.tuning import summary, trials_listing

        facts = [counted(len(self.trials), "trial"), *([] if self.seat is None else [f"for {self.seat} alone"])]
        return Display(facts, trials_listing(self), [*summary(self).split("\n"), *self.notes])


@checked
def tune(
    scenario: Market | HasSetup,
    policy: Any,
    parameters: Mapping[str, Sequence[float]],
    *,
    seat: str | None = None,
    trials: int = TRIALS,
    auction: Auction | str | None = None,
    conditions: Conditions | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Search `parameters`, each between a low and a high end, for the best value of the measure that ranks policies.

    `scenario` may be a bare `Market`, with its `auction` and `conditions` beside it.
    `policy` is a name, a class or an object. With a `seat`, only that advertiser takes it. The search repeats under the
    scenario's seed. Ctrl-C ends it early, and the trials so far are returned.
    """
    trials, tell = checks.whole("trials", trials, 1, MAX_TRIALS), progress or (lambda stage, share: None)
    defaults = parameters_of(policy)
    ranges = {name: _range(policy, name, ends, defaults.get(name)) for name, ends in parameters.items()}
    if not ranges:
        raise InputError(f"give a parameter to tune; {describe(policy)} has {', '.join(defaults) or 'none'}")
    rows: list[dict[str, Any]] = []
    setup = Setup.of(scenario, seat=seat or None, auction=auction, conditions=conditions)
    with _study(setup.seeds[0]) as study:
        evaluator = _Evaluator(setup, tell)
        measure = evaluator.standings({"default": policy}, evaluator.searched).measure
        usual = {name: defaults[name] for name in ranges if isinstance(defaults.get(name), int | float)}
        study.enqueue_trial({name: one for name, one in usual.items() if ranges[name][0] <= one <= ranges[name][1]})
        best, least, held_out, interrupted = None, _LAST, None, True
        with suppress(KeyboardInterrupt):
            for done in range(trials):
                tell(f"Trial {done + 1} of {trials}", done / trials)
                trial = study.ask()
                tried = {name: _suggest(trial, name, *ends) for name, ends in ranges.items()}
                rows.append(row := tried | evaluator.result(policy, tried, measure))
                study.tell(trial, loss := _loss(row, measure))
                best, least = (tried, loss) if loss < least else (best, least)
            if best is not None:
                tell("Running what was held out", 1.0)
                held_out = evaluator.held_out(with_parameters(policy, best), policy, measure)
            interrupted = False
    if not interrupted and all(row["error"] for row in rows):
        raise InputError(f"every trial failed; the first: {rows[0]['error']}")
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), [*ranges, measure, "worst_breach", "error"])
    if len(table) > 1 and table[measure].nunique(dropna=False) == 1:
        evaluator.notes.append(
            "Every trial gave the same result. If the constructor uses the parameters, pass the class."
        )
    tuned, split = best and with_parameters(policy, best), (evaluator.unit, evaluator.searched, evaluator.judged)
    return Tuning(best, tuned, measure, held_out, table, ranges, *split, setup.seat, evaluator.notes, interrupted)


def is_wide(low: float, high: float) -> bool:
    return low > 0 and high >= _WIDE * low


class _Evaluator:
    """Runs policies on a scenario whose seeds or periods are split into those `searched` and those `judged`."""

    def __init__(self, setup: Setup, tell: Progress) -> None:
        market, conditions, self.notes = setup.market, setup.conditions, list[str]()
        self.setup, seat, periods = setup, setup.seat, len(conditions.period_starts)
        self.unit, first, count = "seeds", setup.seeds[0], max(len(setup.seeds), _SEARCH_SEEDS)
        held = max(count, _HELD_OUT_SEEDS)
        if isinstance(market.valuations, Table):
            conditions = replace(conditions, forecast="past")
            self.notes.append('A log is tuned with forecast = "past", so that no policy counts on its future.')
        if is_replay(market, conditions) and periods >= _FEWEST_PERIODS and (seat or has_one_bidder(market)):
            self.unit, first, count, held = "periods", 1, periods // 2, periods - periods // 2
        elif is_replay(market, conditions):
            conditions = replace(conditions, order="local")
            self.notes.append(
                "Every seed would replay the same log, so each draws rows afresh from those near in time, as with "
                f"--order local. Holding out later rows takes {_FEWEST_PERIODS} periods, and one bidder or a seat."
            )
        self.searched, self.judged = range(first, first + count), range(first + count, first + count + held)
        setting = market, setup.auction, conditions, setup.reference
        self.references = References(*setting, tolerance=setup.tolerance, seat=seat)
        self.references.solve(lambda stage, share: tell("Solving the equilibrium", share))
        following = "equilibrium" in map(describe, for_each(setup.assign("fixed"), market.names))
        self.bids = EquilibriumBids.of(self.references.equilibria[0]) if following else None

    def standings(self, policies: dict[str, Any], among: range) -> Standings:
        setup, references, seeds = self.setup, self.references, list(among)
        if self.unit == "periods":
            scope = replace(references.totals[0], periods=slice(among.start - 1, among.stop - 1))
            references, seeds = replace(references, totals=[scope]), list(setup.seeds)
        runs = run_all(
            setup.market,
            {label: setup.assign(policy) for label, policy in policies.items()},
            seeds,
            auction=setup.auction,
            conditions=references.conditions,
            hard_budgets=setup.hard_budgets,
            equilibrium_multipliers=self.bids,
        )
        self.notes = list(dict.fromkeys([*self.notes, *(note for own in runs.values() for note in own[0].notes)]))
        return Comparison(references.equilibria[0], runs, seeds, None, setup.auction, [], references).standings

    def result(self, policy: Any, parameters: dict[str, Any], measure: str) -> dict[str, Any]:
        """Run one trial. A policy may refuse some parameters or overflow under them, which fails that trial alone."""
        try:
            summary = self.standings({"trial": with_parameters(policy, parameters)}, self.searched).summary
        except InputError as error:
            return {measure: np.nan, "worst_breach": np.nan, "error": str(error)}
        return {measure: summary[measure].mean(), "worst_breach": _breach(summary), "error": ""}

    def held_out(self, tuned: Any, default: Any, measure: str) -> HeldOut:
        standings = self.standings({"tuned": tuned, "default": default}, self.judged)
        rows = [standings.summary[standings.summary["policy"] == label] for label in ("tuned", "default")]
        margin = standings.differences(measure, "default")["tuned"][1]
        return HeldOut._make([*(float(own[measure].mean()) for own in rows), margin, *map(_breach, rows)])


def _loss(row: dict[str, Any], measure: str) -> float:
    """What the search minimises. A trial that fails counts as 200% over a limit."""
    breach = 2.0 if row["error"] else row["worst_breach"]
    return _LAST * (1 + breach) if breach > TOLERATED_BREACH else sign_of(measure) * row[measure]


def _breach(summary: pd.DataFrame) -> float:
    return float(summary["worst_breach"].mean()) if "worst_breach" in summary else 0.0


def _range(policy: Any, name: str, ends: Sequence[float], default: Any) -> tuple[Any, Any]:
    """Check a parameter's range. It is searched in whole numbers if its default and both ends are integers."""
    pair = np.shape(ends) == (2,) and all(isinstance(end, Real) and abs(end) <= checks.LARGEST for end in ends)
    if not pair or ends[0] >= ends[1]:
        raise InputError(f"{name}: expected a low end and a higher one, not {ends!r:.60}")
    if name in ("trial", "error", *MEASURES):
        raise InputError(f"{name}: a column of the trials has that name; give the parameter another")
    with_parameters(policy, {name: default if isinstance(default, Real) else ends[0]})
    whole = type(default) is int and all(isinstance(end, int | np.integer) for end in ends)
    return (int(ends[0]), int(ends[1])) if whole else (float(ends[0]), float(ends[1]))


def _suggest(trial: Any, name: str, low: Any, high: Any) -> Any:
    if isinstance(low, int):
        return trial.suggest_int(name, low, high, log=is_wide(low, high))
    value = trial.suggest_float(name, low, high, log=is_wide(low, high))
    size = value if is_wide(low, high) else high - low
    return min(max(round(value, _DIGITS - 1 - int(np.floor(np.log10(size)))), low), high)


@contextmanager
def _study(seed: int) -> Iterator[Any]:
    """A quiet Optuna study, which searches with the tree-structured Parzen estimator (TPE)."""
    try:
        import optuna
    except ImportError:
        raise InputError('tuning needs the extra "tune"; in pacelab\'s folder: pip install ".[tune]"') from None
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        yield optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed % 2**32))
    finally:
        optuna.logging.set_verbosity(verbosity)
