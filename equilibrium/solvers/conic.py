"""The paper's method: its conic program, through CVXPY."""

import importlib
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from equilibrium.answers.result import Equilibrium
from equilibrium.markets.market import Market
from equilibrium.solvers.program import MAX_LINES, Program
from equilibrium.support import checks
from equilibrium.support.errors import InputError, SolveError

TOLERANCE = 1e-3


class Attempt(NamedTuple):
    """One way of solving the program: with utilities and objective near 1 per advertiser or in total, and with the
    solver's own `options`."""

    per_advertiser: bool
    options: dict[str, float]


# Clarabel stalls on exponential cones when it steps too near their boundary, so it gets shorter steps in turn.
ATTEMPTS = {
    "clarabel": [
        Attempt(per_advertiser, {"max_step_fraction": step})
        for per_advertiser, step in ((True, 0.9), (True, 0.7), (False, 0.9), (False, 0.5))
    ],
    "mosek": [Attempt(True, {}), Attempt(False, {})],
}


def solve_conic(market: Market, solver: str) -> Equilibrium:
    """The first answer whose certificate passes. A solver's own status proves nothing, and only explains a failure."""
    if solver == "mosek":
        _import_mosek()
    checks.within("method 'conic'", market.pieces().size, MAX_LINES, "advertisers x pieces")
    program = Program.of(market, market.bidders, market.reserve)
    if program.last.all():
        return program.answer("conic", np.ones(len(program.piece)), TOLERANCE)
    causes = []
    for attempt in ATTEMPTS[solver]:
        problem, areas = _pose(program, attempt)
        status = _run(problem, solver, attempt)
        if areas.value is None or not np.isfinite(areas.value).all():
            causes.append(f"no answer ({status})")
            continue
        answer = program.answer("conic", areas.value, TOLERANCE)
        if answer.certificate.passed:
            return answer
        causes.append(f"a residual of {answer.certificate.worst:.1e}, above the tolerance of {TOLERANCE:g} ({status})")
    raise SolveError(f"{len(causes)} attempts with {solver} gave {'; '.join(dict.fromkeys(causes))}; use method 'auto'")


def _import_mosek() -> None:
    """CVXPY takes any failure to import a solver for its absence, and so loses the cause."""
    try:
        importlib.import_module("mosek")
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "mosek":
            advice = "install pacelab's extra 'mosek', or use the solver 'clarabel'"
            raise InputError(f"MOSEK is not installed: {advice}") from None
        cause = f"{type(error).__name__}: {error}"
        raise SolveError(
            f"MOSEK is installed but fails to import ({cause}); mend it, or use the solver 'clarabel'"
        ) from None


def _pose(program: Program, attempt: Attempt) -> tuple[Any, Any]:
    market = program.market
    bidders = market.bidders
    by_s, by_t, whole = program.areas()
    s, t = cp.Variable(by_s.shape[1]), cp.Variable(by_s.shape[1])
    areas = by_s @ s + whole if program.pieces.flat else by_s @ s + by_t @ t + whole
    constraints = [areas >= 0] if program.pieces.flat else [areas >= 0, cp.square(s) <= t, t <= s]

    budgets, saves = market.budgets[bidders], market.quasilinear[bidders]
    money, unit = budgets.sum(), market.total_values[bidders]
    if attempt.per_advertiser:
        money, unit = budgets.mean(), unit * budgets / budgets.sum()
    unit = np.where(saves, np.maximum(unit, budgets), unit)
    to_value, to_reserves = program.values()
    utility = sparse.diags_array(1 / unit) @ to_value @ areas
    objective = (to_reserves / money) @ areas if market.reserve else 0
    if saves.any():
        saved = cp.Variable(int(saves.sum()), nonneg=True)
        utility = utility + sparse.eye_array(len(saves), format="csc")[:, saves] @ saved
        objective = objective - (unit[saves] / money) @ saved
    return cp.Problem(cp.Maximize(objective + (budgets / money) @ cp.log(utility)), constraints), areas


def _run(problem: Any, solver: str, attempt: Attempt) -> str:
    """Solve the problem, and return the solver's account of how that ended."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # The solver is always named: left to itself, CVXPY would pick a MOSEK that has no licence.
            # Without `accept_unknown` it would discard the last iterate of a solver that stalled.
            problem.solve(solver=solver.upper(), accept_unknown=True, **attempt.options)
    except cp.SolverError as error:
        # This is how CVXPY words the one failure of Clarabel's that leaves no iterate.
        return "a numerical error" if str(error).startswith("Solver 'CLARABEL' failed") else str(error) or "it failed"
    except Exception as error:
        if not type(error).__module__.startswith("mosek"):
            raise
        unlicensed = "licen" in str(error).lower()
        cause = "MOSEK has no valid licence; the solver 'clarabel' needs none" if unlicensed else "MOSEK failed"
        raise SolveError(f"{cause}. MOSEK said: {error}") from None
    return f"status {problem.status}"
