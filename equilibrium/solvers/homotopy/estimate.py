"""Cool with loose steps, and stop while the auction is still slightly smooth. That gives an estimate at any size.

The path itself is lost at the first fold that any one advertiser meets, and a large market always has some. Here each
limit has a trust radius of its own, and a temperature is left once the errors, weighed by money, are small in all.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import log

import numpy as np

from equilibrium.answers.certificate import ESTIMATE
from equilibrium.answers.duals import peel
from equilibrium.solvers.homotopy.equations import FINE, ROUGH, Anchor, Equations, Point
from equilibrium.solvers.homotopy.finish import Solution, as_it_stands
from equilibrium.solvers.homotopy.subproblems import Part
from equilibrium.solvers.homotopy.work import OutOfWork, Work
from equilibrium.support.checks import Flags, Floats

# The first temperature from a guess, and from a given start. Each later one is lower by a factor.
_WARM, _NEAR, _COOLING = 0.1, 0.02, 2.0
# An estimate is off by about τ / 2. It is tried from the first of these multiples of the tolerance down to the second.
# One that is to be closer is tried from the default on, in case it gets no further.
_WARMEST, _COLDEST = 1.3, 0.01
# A temperature is left at an error of this many τ, or of this share of the tolerance if that is more.
_SETTLED, _ENOUGH = 0.3, 0.1
# The most steps at one temperature, in each attempt.
_PATIENCE = (40, 200, 1000, 1000, 1000, 1000)
# A radius starts at the first of these, stays under the second, and never falls below the third times τ.
_RADIUS, _MOST_RADIUS, _LEAST_RADIUS = 0.3, 1.0, 0.5
# Directions in which nothing responds get this much damping, and a price that is to stay gets the second.
_FLAT, _HELD = 0.01, 1e9
# A residual below this may flicker while tied bids travel together.
_FLICKER = 0.1
# The usual reach serves while what advertisers bid on is worth up to this many times their money.
_USUAL_BIDS = 50
# A long table is stood in for by this many rows for each advertiser, or by the second number over τ if that is more.
_ROWS_EACH, _GRAIN = 25, 100


def estimates(
    part: Part,
    stakes: Floats,
    start: Floats | None,
    tolerance: float,
    work: Work,
    allowed: float,
    report: Callable[[float], object],
) -> Iterator[Solution]:
    """Ever colder candidates. `stakes` (S x n) is the most that each could spend, and `start` has multipliers or 0.

    Only the patience of `work` cuts the first attempt short. Later ones may take `allowed`, or twice the work so far.
    """
    guess, rng, work.allowed = part.guess(local=True), np.random.default_rng(0), np.inf
    prices = part.prices_for(guess if start is None else np.where(start > 0, start, guess))
    money = np.minimum(np.where(part.stakes > 0, np.inf, part.limits.amount), part.gather(stakes))
    first, shown = _WARM if start is None else _NEAR, 0.0
    # Where all the money buys only a sliver of what is on offer, the smoothing must reach down to such shares.
    offered = (guess * part.active * part.totals).sum()
    reach = float(np.clip(ROUGH.reach + log(offered / money.sum() / _USUAL_BIDS), ROUGH.reach, FINE.reach))
    with suppress(OutOfWork):
        for attempt, patience in enumerate(_PATIENCE):
            whole = Equations(part, work, ROUGH._replace(reach=FINE.reach if attempt else reach))
            # A search that circles is started again from elsewhere.
            shaken = prices * np.exp(rng.normal(0, 0.5, len(prices)) / (1 + prices)) if attempt else prices
            walk, tau = _Walk(shaken, money, np.full(len(prices), _RADIUS), 0 * prices, 0 * prices), first
            while tau > _COLDEST * tolerance:
                rows = int(max(_ROWS_EACH * whole.count, _GRAIN / tau))
                final = tau < _WARMEST * max(tolerance, ESTIMATE)
                own = whole if final else whole.on_sample(rows)
                best = walk.settle(own, tau, max(_SETTLED * tau, _ENOUGH * tolerance), patience)
                shown = max(shown, log(first * _COOLING / tau) / log(first * _COOLING**2 / tolerance))
                report(min(shown, 0.99))
                if final:
                    yield from as_it_stands(whole, best)
                tau /= _COOLING
            work.allowed = work.allowed if attempt else work.spent + max(allowed, 2 * work.spent)


@dataclass(eq=False)
class _Walk:
    """The `prices` of the limits, the `money` at stake under each, its trust `radius`, and its last `move` and
    `residual`."""

    prices: Floats
    money: Floats
    radius: Floats
    move: Floats
    residual: Floats

    def settle(self, equations: Equations, tau: float, goal: float, patience: int) -> Point:
        """The best point found at a temperature. The last step is aimed at the next temperature."""
        best, least = None, np.inf
        for step in range(1, patience + 1):
            point = equations.at(self.prices, tau, Anchor(self.prices, 0.0, tau))
            held = (point.slack > 0) & _wins_all(equations.part, point)
            unspent = np.min([point.slack, self.prices, abs(point.residual)], axis=0).clip(0, 1) * ~held
            if (error := float(self.money @ np.where(point.slack < 0, np.expm1(-point.slack), unspent))) < least:
                best, least = point, error
            done = error <= goal * point.amounts[:, 0].sum() or step == patience
            self._step(equations, point, (point.residual + done * point.warming * (1 / _COOLING - 1)) * ~held, held)
            if done:
                break
        return best or point

    def _step(self, equations: Equations, point: Point, residual: Floats, held: Flags) -> None:
        """Newton's step, damped so that each price moves by about its radius at most."""
        weights = np.sqrt(self.money / self.money.mean() + 1e-3)
        move = point.jacobian.solve(-residual, abs(residual) / self.radius + _FLAT + _HELD * held, weights)
        equations.work.spend(point.jacobian.work)
        move = np.maximum(np.nan_to_num(move).clip(-2 * self.radius, 2 * self.radius), -self.prices)
        # A radius shrinks when its price turns back, unless it turns to meet a large error; or when it adds to one.
        large = abs(residual) > _FLICKER
        astray = np.where(large & (residual * self.residual > 0), move * residual > 0, move * self.move < 0)
        shorter = np.minimum(self.radius, np.maximum(abs(move), abs(self.move))) / 2
        longer = (4 * abs(move)).clip(0.7 * self.radius, 1.5 * self.radius)
        self.radius = np.where(astray, shorter, longer).clip(_LEAST_RADIUS * point.temperature, _MOST_RADIUS)
        self.prices, self.move, self.residual = _handed_over(equations.part, self.prices + move, point), move, residual


def _wins_all(part: Part, point: Point) -> Flags:
    """The limits under which a linear advertiser wins all that it values. A higher bid would change nothing for now,
    and would be slow to come down again if a rival caught up."""
    most = (1 - 1e-9) * part.auction.positions[0] * part.totals
    return part.gather((point.amounts[:, 1] < most) | ~part.unbounded | part.auction.pays_own_bid) == 0


def _handed_over(part: Part, prices: Floats, point: Point) -> Floats:
    """Prices that give the same multipliers, and lie on the tightest of the limits that have a price or are passed.

    When a target takes over from a budget, steps alone would take long to carry the whole price across.
    """
    (limit, place), owner, least = part.cover, part.limits.advertiser, np.full(part.active.size, np.inf)
    slack = np.where((prices < point.temperature) & (point.slack > 0), np.inf, point.slack)
    np.minimum.at(least, place, slack[limit])
    tightest = np.bincount(limit, slack[limit] <= least[place], len(prices)) > 0
    order = np.lexsort((-np.bincount(limit, minlength=len(prices)), ~tightest))
    moved = peel(part.limits, order, part.active, part.spread(prices))
    changed = np.bincount(owner, abs(moved - prices) > point.temperature) > 0
    return np.where((changed & (np.bincount(owner, part.crossed) == 0))[owner], moved, prices)
