"""`solve`: one call and one kind of result for every market and method."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from equilibrium.answers.allocation import nothing_sold
from equilibrium.answers.certificate import EXACT
from equilibrium.answers.result import Equilibrium, conclude
from equilibrium.markets.market import Market, count_advertisers
from equilibrium.solvers.ellipsoid import solve_ellipsoid
from equilibrium.solvers.even_ties import with_even_ties
from equilibrium.solvers.interior_point.search import solve_exactly
from equilibrium.solvers.sampled import solve_sampled
from equilibrium.solvers.semi_discrete import solve_semi_discrete
from equilibrium.solvers.stochastic import solve_by_sda
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Progress, Seed
from equilibrium.support.errors import InputError, SolveError
from equilibrium.support.threads import one_blas_thread

METHODS = ("auto", "conic", "ellipsoid", "sda")
SOLVERS = ("clarabel", "mosek")


@checked
def solve(
    market: Market,
    method: str = "auto",
    *,
    solver: str | None = None,
    samples: int | None = None,
    rng: Seed = 0,
    progress: Progress | None = None,
) -> Equilibrium:
    """The equilibrium: the minimiser of impressions * E max(reserve, max_i β_i v_i) - Σ B_i log β_i.

    method   "auto" (tolerance 1e-7), "conic" (1e-3), "ellipsoid" (1e-5) or "sda" (0.05)
    solver   "clarabel" or "mosek". Naming one selects the conic method.
    samples  how many impressions to draw with `rng`, for "sda" or for valuations that are neither a table nor
             piecewise linear. Naming them asks for an estimate even where the market is `exact`.
    progress is called now and then with the stage of a long solve, and the share of that stage that is done

    Raises `SolveError` if the answer's certificate misses the method's tolerance.
    """
    method = checks.choice("method", method, METHODS)
    if solver is not None:
        checks.choice("solver", solver, SOLVERS)
        if method not in ("auto", "conic"):
            raise InputError(f"solver: only the method 'conic' uses one, not {method!r}")
        method = "conic"
    if samples is not None:
        samples = checks.whole("samples", samples, 16, 10**10)
    with one_blas_thread():
        if method == "sda":
            return _checked(solve_by_sda(market, samples, checks.generator(rng)))
        direct = partial(_solve_directly, method=method, solver=solver or "clarabel", progress=progress)
        if market.piecewise:
            return direct(market)
        if method != "auto":
            raise InputError(f"method {method!r} needs a table or piecewise-linear valuations; use 'auto' or 'sda'")
        exact = solve_semi_discrete(market, progress) if market.exact and samples is None else None
        if exact and exact.certificate.passed:
            return exact
        answer = solve_sampled(market, samples, checks.generator(rng), direct)
    if exact:
        lost = np.flatnonzero((exact.spend > 0) & (answer.spend == 0))
        missed = f". The sample misses all that {', '.join(market.names[i] for i in lost):.200} would buy"
        cause = "this is an estimate: some advertiser's exact part is too thin to prove"
        warnings.warn(cause + missed * bool(len(lost)), stacklevel=3)
    return answer


@checked
def fair_division(valuations: Any, features: Any = None, names: Sequence[str] | None = None) -> Equilibrium:
    """A division that is Pareto optimal, envy-free and proportional: the equilibrium under equal budgets."""
    return solve(Market(np.ones(count_advertisers(valuations, features)), valuations, features=features, names=names))


def _solve_directly(market: Market, method: str, solver: str, progress: Progress | None) -> Equilibrium:
    if not market.bidders.any():
        return conclude(market, "no bids", np.zeros(market.count), nothing_sold(market.pieces()), EXACT)
    if method == "conic":
        from equilibrium.solvers.conic import solve_conic

        return _checked(solve_conic(market, solver))
    if method == "ellipsoid":
        return _checked(solve_ellipsoid(market))
    return with_even_ties(_checked(solve_exactly(market, progress)))


def _checked(answer: Equilibrium) -> Equilibrium:
    proof = answer.certificate
    if not proof.passed:
        advice = {"sda": "draw more samples", "ellipsoid": "use method 'auto'"}.get(
            answer.method, "an advertiser's part of [0, 1] may be too narrow for floating-point numbers"
        )
        raise SolveError(
            f"method {answer.method!r} missed its tolerance of {proof.tolerance:g} (budget {proof.budget:.1e}, "
            f"mispricing {proof.mispricing:.1e}, unsold {proof.unsold:.1e}, overlap {proof.overlap:.1e}); {advice}"
        )
    return answer
