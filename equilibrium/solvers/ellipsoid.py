"""The paper's polynomial-time method: the ellipsoid method on its program. It suits small markets only."""

import numpy as np

from equilibrium.answers.result import Equilibrium
from equilibrium.markets.market import Market
from equilibrium.solvers.program import MAX_LINES, Program
from equilibrium.support import checks
from equilibrium.support.checks import Floats

TOLERANCE = 1e-5
MAX_CUTS = 30


class Oracles:
    """Separation and first-order oracles at a point x = (s, t)."""

    def __init__(self, program: Program) -> None:
        market = program.market
        by_s, by_t, self.whole = program.areas()
        self.to_areas = np.hstack([by_s.toarray(), by_t.toarray()])
        self.cuts = by_s.shape[1]
        to_value, to_reserves = program.values()
        total = market.budgets[market.bidders].sum()
        self.to_value, self.to_reserves = to_value.toarray() / total, to_reserves / total
        self.budgets = market.budgets[market.bidders] / total
        self.kink = self.budgets * market.quasilinear[market.bidders]

    def areas(self, x: Floats) -> Floats:
        return self.to_areas @ x + self.whole

    def separate(self, x: Floats) -> Floats | None:
        """The normal of a hyperplane between x and the feasible set, or None if x is inside."""
        s, t, areas = x[: self.cuts], x[self.cuts :], self.areas(x)
        if areas.min() <= 0:
            return -self.to_areas[areas.argmin()]
        for excess, slope_s, slope_t in ((s * s - t, 2 * s, -1), (t - s, -np.ones_like(s), 1)):
            if excess[j := excess.argmax()] > 0:
                normal = np.zeros_like(x)
                normal[j], normal[self.cuts + j] = slope_s[j], slope_t
                return normal
        return None

    def first_order(self, x: Floats) -> tuple[float, Floats]:
        """The objective to minimise, and its gradient. A quasilinear advertiser saves the budget it does not use."""
        areas = self.areas(x)
        value = self.to_value @ areas
        utility = np.maximum(value, self.kink)
        objective = self.budgets @ np.log(utility) - (utility - value).sum() + self.to_reserves @ areas
        return -objective, -(self.budgets / utility @ self.to_value + self.to_reserves) @ self.to_areas


def solve_ellipsoid(market: Market) -> Equilibrium:
    checks.within("method 'ellipsoid'", market.pieces().size, MAX_LINES, "advertisers x pieces")
    program = Program.of(market, market.bidders, market.reserve)
    checks.within("method 'ellipsoid'", (~program.last).sum(), MAX_CUTS, "cuts (advertisers less one, times pieces)")
    oracles = Oracles(program)
    size = 2 * oracles.cuts
    # The ellipsoid is {centre + axes u : |u| <= 1}. Updating a factor keeps it positive definite under rounding.
    centre, axes = np.full(size, 0.5), np.eye(size) * np.sqrt(size) / 2
    best, least = centre, np.inf
    for _ in range(100 * size * (size + 1)):
        normal = oracles.separate(centre)
        if feasible := normal is None:
            objective, normal = oracles.first_order(centre)
            # The objective is flat near its minimum, where later points are better than their rounded values show.
            if objective <= least + 1e-14:
                best, least = centre, min(objective, least)
        direction = axes.T @ normal
        reach = np.linalg.norm(direction)
        if reach <= (1e-16 if feasible else 0):
            break
        shift = axes @ direction / reach
        centre = centre - shift / (size + 1)
        shrink = 1 - np.sqrt((size - 1) / (size + 1))
        axes = size / np.sqrt(size**2 - 1) * (axes - np.outer(shift, shrink / reach * direction))
    return program.answer("ellipsoid", oracles.areas(best), TOLERANCE)
