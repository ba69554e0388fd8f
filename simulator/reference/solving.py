"""`solve_reference`: the equilibrium of a run's own auction, calendar and limits."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from equilibrium import Equilibrium, InputError, Market, SolveError, solve
from equilibrium.answers.certificate import ESTIMATE
from equilibrium.answers.result import Schedule
from equilibrium.markets.auction import Auction, as_auction
from equilibrium.markets.timed import TimedMarket
from equilibrium.solvers.sampled import estimate
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats, Progress, Seed
from equilibrium.timed_solving import solve_timed, totals_at
from simulator.reference.contents import Contents
from simulator.run_setup import HasSetup, Setup
from simulator.setting.conditions import Conditions

REFERENCES = ("exact", "steady")
# The range of `tolerance`. An exact answer meets the first, and past the second an estimate cannot rank policies.
_TIGHTEST, _LOOSEST = 1e-6, 0.01
# A figure follows a gradual shift in this many steps, and with this many draws where the market must be sampled.
_SHIFT_STEPS, _SHIFT_DRAWS = 6, 2**15


@checked
def reference_market(market: Market, conditions: Conditions) -> Market:
    """The market with time taken out: each budget is the most that could be spent, with top-ups and daily budgets,
    and features come from the mixture that the whole run meets."""
    return Contents(market, conditions).steady


@checked
def solve_reference(
    market: Market | HasSetup,
    auction: Auction | str | None = None,
    conditions: Conditions | None = None,
    *,
    reference: str | None = None,
    start: ArrayLike | None = None,
    samples: int | None = None,
    rng: Seed = 0,
    progress: Progress | None = None,
    tolerance: float | None = None,
) -> Equilibrium:
    """The equilibrium that a run is measured against: that of its own auction, calendar, limits and noise.

    market     a `Market`, sold at first price by default; or a `Scenario`, whose settings stand for any left out
    reference  "steady" asks instead for that of first price, with one slot and everyone present throughout
    start      multipliers near which to look. Outside first price there may be several equilibria; without
               `start`, the same one is returned each time.
    samples    how many impressions to draw with `rng`, where there is no exact form
    tolerance  where the exact answer is out of reach, how far off its `estimate` may be, as a share of the revenue.
               The default is 0.001. A lower one also allows more work, for the exact answer too.

    Raises `SolveError` if no equilibrium is found.
    """
    setup = Setup.of(market, auction=auction, conditions=conditions, reference=reference, tolerance=tolerance)
    contents = Contents(setup.market, setup.conditions)
    answer = solve_contents(contents, setup.auction, setup.reference, start, samples, rng, progress, setup.tolerance)
    return replace(answer, estimate=True) if setup.sampled else answer


def solve_contents(
    contents: Contents,
    auction: Auction | str,
    reference: str,
    start: ArrayLike | None = None,
    samples: int | None = None,
    rng: Seed = 0,
    progress: Progress | None = None,
    tolerance: float = ESTIMATE,
) -> Equilibrium:
    auction, steady, tolerance = as_auction(auction), contents.steady, checked_tolerance(tolerance)
    if checks.choice("reference", reference, REFERENCES) == "steady" or _is_paper_setting(contents, auction):
        answer = solve(steady, samples=samples, rng=rng, progress=progress)
        return replace(answer, schedule=replace(answer.schedule, stop=np.array([contents.conditions.hours])))
    start = None if start is None else checks.numbers("start", start)
    samples = None if samples is None else checks.whole("samples", samples, 16, 10**10)
    try:
        if not contents.exact:
            return estimate(
                _Sampler(steady, contents, auction, start, progress, tolerance), samples, checks.generator(rng)
            )
        return solve_timed(contents.timeline.model(steady, auction, contents.stretches), start, progress, tolerance)
    except SolveError as error:
        raise SolveError(f"{error}. The reference 'steady' gives the first-price answer instead.") from None


def checked_tolerance(tolerance: float) -> float:
    if not _TIGHTEST <= (found := float(checks.numbers("tolerance", tolerance, 0))) <= _LOOSEST:
        raise InputError(f"tolerance: expected a share of revenue from {_TIGHTEST:g} to {_LOOSEST:g}, not {found:g}")
    return found


def is_steady(market: Market, auction: Auction, conditions: Conditions) -> bool:
    """Whether the steady reference is the run's own."""
    return _is_paper_setting(Contents(market, conditions), auction)


def _is_paper_setting(contents: Contents, auction: Auction) -> bool:
    return auction == Auction() and contents.plain


@dataclass(frozen=True, eq=False)
class _Sampler:
    """Draws and solves samples of a run's stretches, for `estimate`."""

    market: Market
    contents: Contents
    auction: Auction
    start: Floats | None
    progress: Progress | None
    tolerance: float

    @property
    def width(self) -> float:
        """The numbers that one sampled impression takes in memory. Noisy estimates are kept beside the true values."""
        return max(
            self.contents.values_per_row * (1 + bool(self.contents.noise.any())), self.market.features.dimensions
        )

    def draw(self, rng: np.random.Generator, size: int, scrambles: int) -> TimedMarket:
        stretches = self.contents.draw(rng, size, scrambles)
        return self.contents.timeline.model(self.market, self.auction, stretches, sampled=True)

    def solve(self, sample: TimedMarket, near: Equilibrium | None) -> Equilibrium:
        start = self.start if near is None else near.schedule.multipliers
        answer = solve_timed(sample, start, self.progress, self.tolerance)
        return replace(answer, sample=sample.stretches[-1].market)

    def spend(self, sample: TimedMarket, answer: Equilibrium) -> Floats:
        return totals_at(sample, answer.schedule.multipliers)[0].sum(0)


def follow_shifts(schedule: Schedule, market: Market, auction: Auction, conditions: Conditions) -> Schedule:
    """The schedule in finer stretches, which show how spend speeds up and slows down as the features shift.

    Multipliers and each stretch's totals stay as they are. The allocations are left out.
    """
    cuts = [np.linspace(shift.start, shift.end or shift.start, _SHIFT_STEPS + 1) for shift in conditions.shifts]
    fine = Contents(market, conditions, extra_cuts=np.minimum(np.concatenate(cuts), conditions.hours))
    timeline = fine.timeline
    stretches = fine.stretches if fine.exact else fine.draw(np.random.default_rng(0), _SHIFT_DRAWS, 1)
    parent = schedule.stretch_at(timeline.start)
    members = parent == np.arange(len(schedule.start))[:, None]
    spend, value = totals_at(timeline.model(market, auction, stretches), schedule.multipliers[parent])

    def divided(totals: Floats, pattern: Floats) -> Floats:
        pattern = np.where((members @ pattern)[parent] > 0, pattern, timeline.impressions[:, None])
        return totals[parent] * pattern / (members @ pattern)[parent]

    return Schedule(
        start=timeline.start,
        stop=timeline.stop,
        impressions=timeline.impressions,
        present=schedule.present[parent],
        multipliers=schedule.multipliers[parent],
        spend=divided(schedule.spend, spend),
        value=divided(schedule.value, value),
        wins=divided(schedule.wins, value),
        envy=divided(np.diff(schedule.envy, axis=0, prepend=0), 0 * value).cumsum(0),
        allocations=(),
    )
