"""What should happen: markets, and their exact equilibrium (Gao and Kroer's infinite-dimensional Fisher market)."""

from equilibrium.answers.allocation import Intervals, Shares
from equilibrium.answers.certificate import Certificate
from equilibrium.answers.polytopes import Polytopes
from equilibrium.answers.proving import certify
from equilibrium.answers.result import Equilibrium, Schedule
from equilibrium.derivatives.intervals import sampling_intervals
from equilibrium.derivatives.sensitivity import Sensitivity, sensitivity
from equilibrium.fair.fairness import Assessment, assess
from equilibrium.fair.trades import supporting_budgets
from equilibrium.fair.utility_set import is_feasible, pareto_frontier
from equilibrium.markets.distributions import Beta, Density, Histogram, Mixture, Uniform
from equilibrium.markets.functions import Bump, Linear, Logistic
from equilibrium.markets.market import Market
from equilibrium.markets.piecewise import PiecewiseLinear
from equilibrium.markets.table import Table
from equilibrium.solvers.dual_averaging import ErrorBounds, Iterates, sda, sda_bounds
from equilibrium.solvers.program import partition
from equilibrium.solving import fair_division, solve
from equilibrium.support.errors import InputError, SolveError

__all__ = [
    "Assessment",
    "Beta",
    "Bump",
    "Certificate",
    "Density",
    "Equilibrium",
    "ErrorBounds",
    "Histogram",
    "InputError",
    "Intervals",
    "Iterates",
    "Linear",
    "Logistic",
    "Market",
    "Mixture",
    "PiecewiseLinear",
    "Polytopes",
    "Schedule",
    "Sensitivity",
    "Shares",
    "SolveError",
    "Table",
    "Uniform",
    "assess",
    "certify",
    "fair_division",
    "is_feasible",
    "pareto_frontier",
    "partition",
    "sampling_intervals",
    "sda",
    "sda_bounds",
    "sensitivity",
    "solve",
    "supporting_budgets",
]
