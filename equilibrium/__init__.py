"""What should happen: markets, and their exact equilibrium (Gao and Kroer's infinite-dimensional Fisher market)."""

from equilibrium.allocation import Intervals, Shares
from equilibrium.certificate import Certificate, certify
from equilibrium.distributions import Beta, Density, Histogram, Mixture, Uniform
from equilibrium.dual_averaging import sda, sda_bounds
from equilibrium.errors import InputError, SolveError
from equilibrium.fairness import Assessment, assess
from equilibrium.functions import Bump, Linear, Logistic
from equilibrium.market import Market
from equilibrium.piecewise import PiecewiseLinear
from equilibrium.result import Equilibrium
from equilibrium.solvers.program import partition
from equilibrium.solving import fair_division, solve
from equilibrium.table import Table
from equilibrium.trades import supporting_budgets
from equilibrium.utility_set import is_feasible, pareto_frontier

__all__ = [
    "Assessment",
    "Beta",
    "Bump",
    "Certificate",
    "Density",
    "Equilibrium",
    "Histogram",
    "InputError",
    "Intervals",
    "Linear",
    "Logistic",
    "Market",
    "Mixture",
    "PiecewiseLinear",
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
    "sda",
    "sda_bounds",
    "solve",
    "supporting_budgets",
]
