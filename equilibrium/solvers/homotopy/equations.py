"""The smoothed conditions of equilibrium as a system of equations in the duals, with its Jacobian."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.answers.ranking import Cells
from equilibrium.solvers.homotopy import complementarity, soft_auction
from equilibrium.solvers.homotopy.complementarity import Cover, LimitSums, Partials, SoftTotals
from equilibrium.solvers.homotopy.implicit_jacobian import ImplicitJacobian
from equilibrium.solvers.homotopy.long_tables import FEW_ROWS, ReducedTable, sample_of
from equilibrium.solvers.homotopy.soft_auction import CUTOFF, RESERVE_SHIFT, CellBlock, SoftRule, shift_factor
from equilibrium.solvers.homotopy.subproblems import Subproblem
from equilibrium.solvers.homotopy.work import PER_STRETCH, Work, jacobian_work
from equilibrium.support.checks import Floats

# Sloping pieces are cut where neighbouring bids are these many τ apart. The cells then move with the multipliers, and
# the midpoint rule gives the derivatives across a crossing to about a part in a thousand, however small τ is.
_GAPS = np.array([1.2, 2.4, 3.6, 4.9, 6.4, 8.3, 11, 16, 36])
# With more unknowns than this, over several stretches, a sparse factorisation is quicker.
_DENSE = 400
# An implicit Jacobian lists at most this many bids, at 32 bytes each.
_MOST_FACTORS = 20_000_000
# The weight of the proximal term never falls below this many τ, which is too little to show in the answer.
_LEAST_WEIGHT = 0.01


class Precision(NamedTuple):
    """How closely the auction is modelled. The first three are in units of τ.

    Bids over `cutoff` apart do not share. The reserve is lowered by `reserve`, and targets are raised by `targets`. The
    Jacobian is a matrix if `explicit`, and otherwise an `ImplicitJacobian`.
    """

    cutoff: float
    reserve: float
    targets: float
    explicit: bool


# FINE is for exact answers. An estimate stops at a far higher τ, where large shifts would add to its error.
FINE, ROUGH = Precision(CUTOFF, RESERVE_SHIFT, RESERVE_SHIFT, explicit=True), Precision(10.0, 3.0, 0.0, explicit=False)


class Evaluation(NamedTuple):
    """The `residual` of each limit at `duals`, with its derivatives by the duals (`jacobian`) and by log τ.

    `slack` is each limit's log(allowed / used), and `amounts` (S x 2 x n) holds spend and value.
    """

    duals: Floats
    temperature: float
    residual: Floats
    jacobian: Any
    by_log_tau: Floats
    slack: Floats
    amounts: Floats

    @property
    def error(self) -> float:
        return abs(self.residual).max()


@dataclass(frozen=True, eq=False)
class Proximal:
    """A proximal term, weight x (duals - centre), which is added to each limit's slack.

    A large weight leaves only one solution, from which the path starts. It has its full `weight` at `temperature`, and
    fades with τ². The little that remains picks a solution where the market allows a whole range.
    """

    centre: Floats
    weight: Floats | float
    temperature: float

    def weight_at(self, temperature: float) -> tuple[Any, Any]:
        """The weight at a temperature, and its derivative by log τ."""
        main, least = self.weight * (temperature / self.temperature) ** 2, _LEAST_WEIGHT * temperature
        return main + least, 2 * main + least


class _Frozen(NamedTuple):
    duals: Floats
    multipliers: Floats
    cells: list[Cells]


class Equations:
    """The equations of one subproblem. `at` evaluates them, in working space that is allocated once."""

    def __init__(self, problem: Subproblem, work: Work, precision: Precision = FINE) -> None:
        self.problem, self.work, self.precision, self.evaluations = problem, work, precision, 0
        (stretches, self.count), self.size = problem.active.shape, len(problem.target_scale)
        auction, explicit = problem.model.auction, precision.explicit
        self.ranks, self.levels = soft_auction.SoftRanks.empty(self.count, len(auction.positions)), auction.depth
        self.positions = np.append(auction.positions, 0.0)
        self.payments = np.pad(auction.payments[:, : self.levels], ((0, 1), (0, 0)))
        # Stretches that share a short table make one block, since a call for each would cost more than its rows do.
        self.short: list[tuple[int, CellBlock]] = []
        self.long: dict[int, ReducedTable] = {}
        self.sloping: list[int] = []
        for pieces, run in groupby(enumerate(problem.inventories), lambda own: own[1].pieces):
            numbers, alike = zip(*run)
            if pieces.density is not None:
                self.sloping += numbers
            elif max(len(one.reserves) for one in alike) < FEW_ROWS:
                self.short.append((numbers[0], CellBlock.of(pieces.lines, *(one.whole for one in alike))))
            else:
                self.long |= {s: ReducedTable(one, self.levels) for s, one in zip(numbers, alike)}
        self.frozen: _Frozen | None = None
        (limit, place), amount = problem.cover, np.array(problem.limits.amount, float)
        start = np.searchsorted(place, np.arange(stretches + 1) * self.count)
        lengths = np.bincount(limit, minlength=self.size)
        self.cover = Cover(start, limit, place % self.count, amount, problem.target_scale, lengths)
        self.dense_shape = stretches, explicit * (1 + int(problem.target_scale.any())), self.count + 1, self.count + 1
        room = explicit * (self.size + (np.diff(start) ** 2).sum())
        self.places, self.entries = np.empty(room, np.int64), np.empty(room)
        self.overhead = (stretches + 1) * PER_STRETCH + (jacobian_work([problem]) if explicit else 0)
        self.rank_ones = soft_auction.RankOneTerms.empty(0 if explicit else _MOST_FACTORS)

    def on_sample(self, rows: int) -> "Equations":
        """The equations on a sample of about so many `rows` of each long table, or `self` if no table is long."""
        samples = [sample_of(inventory, rows) for inventory in self.problem.inventories]
        if all(sample is inventory for sample, inventory in zip(samples, self.problem.inventories)):
            return self
        return Equations(replace(self.problem, inventories=samples), self.work, self.precision)

    def rule(self, temperature: float) -> SoftRule:
        by_log_tau = shift_factor(temperature, self.precision.reserve)[1]
        return SoftRule(self.positions, self.payments, float(temperature), self.precision.cutoff, by_log_tau)

    def freeze(self, duals: Floats, temperature: float) -> None:
        """Fix the multipliers and cells at these duals. Duals that are passed in later are changes from these.

        A share in a tie moves by 1 / τ times a change in a multiplier, so it needs more digits than one float has.
        """
        self.frozen = None
        multipliers, _ = self.multipliers(duals, temperature)
        cells = [self.cells(s, own, temperature) for s, own in enumerate(multipliers)]
        self.frozen = _Frozen(duals, multipliers, cells)

    def multipliers(self, duals: Floats, temperature: float) -> tuple[Floats, Floats]:
        """The two arrays of each stretch's `Multipliers`."""
        multipliers, correction = np.zeros((2, len(self.problem.inventories), self.count + 1))
        if self.frozen:
            correction[:, :-1] = -self.problem.per_multiplier(duals, self._weights(duals))
            return self.frozen.multipliers, correction
        multipliers[:, :-1] = self.problem.multipliers(duals)
        multipliers[:, -1] = shift_factor(temperature, self.precision.reserve)[0]
        return multipliers, correction

    def cuts(self, stretch: int, multipliers: Floats, temperature: float) -> Floats:
        """Where a stretch's sloping pieces are divided into cells. `multipliers` ends with the seller's."""
        inventory = self.problem.inventories[stretch]
        return inventory.cuts(multipliers[:-1] / multipliers[-1], self.levels + 1, np.exp(_GAPS * temperature))

    def cells(self, stretch: int, multipliers: Floats, temperature: float) -> Cells:
        if self.frozen:
            return self.frozen.cells[stretch]
        return self.problem.inventories[stretch].cells(self.cuts(stretch, multipliers, temperature))

    def at(self, duals: Floats, temperature: float, proximal: Proximal) -> Evaluation:
        self.evaluations += 1
        self.work.spend(self.overhead)
        totals, scratch = self._totals(duals, temperature), np.zeros((11, self.size))
        partials, whole = Partials(*scratch[5:]), self.frozen.duals + duals if self.frozen else duals
        target_shift = shift_factor(temperature, self.precision.targets)
        complementarity.find_slack(self.cover, totals, temperature, target_shift, LimitSums(*scratch[:5]), partials)
        weight, weight_by_log_tau = proximal.weight_at(temperature)
        away, slack = whole - proximal.centre, partials.amount.copy()
        partials.amount[:] += weight * away
        partials.by_log_tau[:] += weight_by_log_tau * away
        partials.by_dual[:] = weight
        complementarity.fischer_burmeister(whole, temperature, partials)
        jacobian, amounts = self._jacobian(totals, partials), totals.amounts[..., :-1]
        return Evaluation(duals, temperature, partials.amount, jacobian, partials.by_log_tau, slack, amounts)

    def _weights(self, duals: Floats) -> Floats:
        return self.problem.log_discounts(self.frozen.duals if self.frozen else duals)[1]

    def _totals(self, duals: Floats, temperature: float) -> SoftTotals:
        (multipliers, correction), rule = self.multipliers(duals, temperature), self.rule(temperature)
        amounts, by_log_tau, diagonal = np.zeros((3, len(multipliers), 2, self.count + 1))
        dense = np.zeros(self.dense_shape)
        totals = SoftTotals(multipliers, correction, amounts, by_log_tau, diagonal, dense, self._weights(duals))
        self.rank_ones.size[0] = 0
        for first, block in self._blocks(multipliers, temperature):
            self.work.spend(soft_auction.add_totals(block, first, rule, self.ranks, totals, self.rank_ones))
        return totals

    def _blocks(self, multipliers: Floats, temperature: float) -> Iterator[tuple[int, CellBlock]]:
        """All that is for sale, and the stretch at which each block begins."""
        yield from self.short
        for s, table in self.long.items():
            yield from ((s, block) for block in table.blocks(multipliers[s], temperature))
        for s in self.sloping:
            lines = self.problem.inventories[s].pieces.lines
            yield s, CellBlock.of(lines, self.cells(s, multipliers[s], temperature))

    def _jacobian(self, totals: SoftTotals, partials: Partials) -> Any:
        if not self.precision.explicit:
            return ImplicitJacobian(self.problem, totals, partials, self.rank_ones)
        size = self.size
        found = complementarity.list_jacobian(self.cover, totals, partials, self.places, self.entries)
        if size <= _DENSE or (len(self.problem.inventories) == 1 and found > 5 * size):
            return np.bincount(self.places[:found], self.entries[:found], size * size).reshape(size, size)
        return sparse.csc_array((self.entries[:found], np.divmod(self.places[:found], size)), shape=(size, size))
