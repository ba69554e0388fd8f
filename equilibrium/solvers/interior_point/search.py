"""The default method: follow the central path on a working set of lines, and widen it until the certificate passes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import lay_out
from equilibrium.answers.certificate import EXACT
from equilibrium.answers.result import Equilibrium, conclude
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces
from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.central_path import Iterate, follow_path
from equilibrium.solvers.interior_point.first_guess import Guess, first_guess
from equilibrium.solvers.interior_point.polishing import polish
from equilibrium.solvers.interior_point.screening import Quota, Selection, select, widen
from equilibrium.solvers.interior_point.working_set import WorkingSet
from equilibrium.support.checks import Floats, Progress
from equilibrium.support.errors import SolveError

METHOD = "interior-point"


def solve_exactly(market: Market, progress: Progress | None = None) -> Equilibrium:
    """The best answer found. The caller checks that its certificate passes."""
    pieces, progress = market.pieces(), progress or (lambda *_: None)
    with np.errstate(all="ignore"):
        search = Search(market, pieces, first_guess(market, pieces, progress), progress)
        for step_fraction in settings.STEP_FRACTIONS:
            search.attempt(step_fraction)
            if search.residual <= settings.RETRY_RESIDUAL:
                break
    if search.best is None:
        raise SolveError("the interior-point method did not converge; the market's numbers may span too wide a range")
    return search.best


class Round(NamedTuple):
    """The lines on which one path is followed, the multipliers that it starts from, and the error of their logs."""

    selection: Selection
    multipliers: Floats
    initial_slack: float


@dataclass
class Search:
    """Rounds of the interior-point method on ever more lines, which keep the `best` certified answer."""

    market: Market
    pieces: Pieces
    guess: Guess
    progress: Progress
    best: Equilibrium | None = None

    @property
    def residual(self) -> float:
        """The worst residual of the best answer."""
        return np.inf if self.best is None else self.best.certificate.worst

    def attempt(self, step_fraction: float) -> None:
        """Start from the guess, and go round by round until no line outside the working set outbids its prices."""
        selection = select(self.market, self.pieces, self.guess.multipliers, self._quota(0))
        upcoming: Round | None = Round(selection, self.guess.multipliers, self.guess.error)
        rounds = itertools.count(1)
        while upcoming is not None:
            upcoming = self._follow(upcoming, next(rounds), step_fraction)

    def _follow(self, start: Round, number: int, step_fraction: float) -> Round | None:
        """Follow one path. Return the next round if the working set lacks a line, and None when the path has ended."""
        working = WorkingSet.of(self.market, self.pieces, start.selection, start.multipliers)
        # A retry starts far from the boundary, in case the guess was worse than it seemed.
        trusted = step_fraction == settings.STEP_FRACTIONS[0]
        initial_slack = max(start.initial_slack, settings.MIN_INITIAL_SLACK) if trusted else 1.0
        for iterate, error, final in self._checkpoints(follow_path(working, initial_slack, step_fraction), number):
            if final and self._certify(*polish(working, iterate)) <= settings.GOAL_RESIDUAL:
                break
            if (wider := self._widened(working, iterate, error, number)) is not None:
                return wider
            # Polishing fails if it guesses the active set wrongly, and then the iterate itself may be better.
            if final:
                self._certify(working, iterate)
            if error <= settings.GOAL_RESIDUAL and self.residual <= settings.ACCEPTABLE_RESIDUAL:
                break
        return None

    def _checkpoints(self, path: Iterator[tuple[Iterate, float]], number: int) -> Iterator[tuple[Iterate, float, bool]]:
        """The iterates that are worth a pass over the market, each with its error and whether it is ready to polish.

        The first comes early, to find missing lines. If the path stalls or breaks down, the last is its best iterate.
        """
        polish_at = np.clip(settings.POLISH_SHARE * self.guess.error, settings.GOAL_RESIDUAL, settings.POLISH_ERROR)
        due = polish_at if self.guess.complete else max(settings.FIRST_CHECK * self.guess.error, polish_at)
        least, unchecked, final_steps = np.inf, None, 0
        for iterate, error in path:
            self.progress(f"interior point, round {number}", float(np.clip(np.log(error) / np.log(polish_at), 0, 1)))
            if error < least:
                least, unchecked = error, iterate
            if error <= due:
                due, unchecked = min(error / settings.CHECK_INTERVAL, polish_at), None
                yield iterate, error, error <= polish_at
            final_steps += least <= settings.POLISH_ERROR
            if final_steps > settings.FINAL_STEPS:
                break
        if unchecked is not None:
            yield unchecked, least, True

    def _widened(self, working: WorkingSet, iterate: Iterate, error: float, number: int) -> Round | None:
        """A round with more lines, if one outside the working set outbids the iterate's prices beyond doubt."""
        multipliers = _multipliers(self.market, working, iterate)
        if self.guess.complete or not np.isfinite(multipliers).all():
            return None
        wider, violation = widen(self.market, self.pieces, multipliers, working.selection, self._quota(number))
        violated = violation > max(settings.VIOLATION_FACTOR * error, settings.ACCEPTABLE_RESIDUAL)
        if not violated or len(wider.rivals) == len(working.selection.rivals):
            return None
        return Round(wider, multipliers, float(np.clip(violation, self.guess.blur, 1)))

    def _certify(self, working: WorkingSet, iterate: Iterate) -> float:
        """Certify an iterate on the whole market, keep it if it is the best so far, and return the best residual."""
        multipliers = _multipliers(self.market, working, iterate)
        shares = iterate.weights[: working.size] / working.per_piece(iterate.weights)
        if np.isfinite(multipliers).all() and np.isfinite(shares).all():
            allocation = lay_out(self.pieces, working.holdings(iterate.weights))
            answer = conclude(self.market, METHOD, multipliers, allocation, EXACT)
            if self.best is None or answer.certificate.worst < self.residual:
                self.best = answer
        return self.residual

    def _quota(self, rounds_done: int) -> Quota:
        """How many lines the next round may add."""
        (count, advertisers), guess = self.pieces.left.shape, self.guess
        if guess.complete:
            return Quota(advertisers + 1, 1, self.pieces.size + count, 0.0, 0.0)
        growth = settings.WIDENING ** min(max(rounds_done - 1, 0), settings.MAX_WIDENINGS)
        per_piece = min(settings.LINES_PER_PIECE * growth, advertisers + 1)
        per_advertiser = min(settings.LINES_PER_ADVERTISER * growth, self.pieces.size // advertisers + 1)
        most = (settings.LINES_PER_ROUND + count // settings.ROWS_PER_TIED_LINE) * growth + per_advertiser * advertisers
        margin = min(guess.later_margin * growth if rounds_done else guess.margin, settings.MAX_MARGIN)
        most = most if self.pieces.flat else per_piece * count
        return Quota(per_piece, per_advertiser, most, np.exp(-margin), guess.blur)


def _multipliers(market: Market, working: WorkingSet, iterate: Iterate) -> Floats:
    """The iterate's multipliers in the market's units. That of an advertiser who saves money is exactly 1."""
    multipliers = np.zeros(market.count)
    multipliers[working.advertisers] = working.base * np.exp(iterate.logs[:-1])
    savers, savings = working.bidder[working.size :], iterate.weights[working.size :]
    multipliers[working.advertisers[savers[savings / working.budgets[savers] > iterate.slack[working.size :]]]] = 1
    return np.where(market.quasilinear, np.minimum(multipliers, 1), multipliers)
