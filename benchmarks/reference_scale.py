"""The reference at real size, against the conic method at 200 x 200 in the same run. Each uses one core.

    python benchmarks/reference_scale.py

Each market is solved in a process of its own, for its peak memory, and checked by the tests' independent checker.
"""

import sys
from pathlib import Path

import numpy as np
from common import in_new_process, peak_megabytes, random_market, seconds

from equilibrium import Market, solve
from equilibrium.solvers.homotopy import solver
from simulator import Auction, solve_reference

sys.path.append(str(Path(__file__).parent.parent))
from tests.large_markets import calendar, chain, residual, search_market, shifting_day

# Advertisers, auction, utility, days, and whether there are targets.
SEARCHES = [
    (100_000, "second-price", "quasilinear", 1, False),
    (100_000, "gsp", "linear", 1, False),
    (100_000, "vcg", "quasilinear", 1, True),
    (10_000, "gsp", "quasilinear", 7, False),
    (1_000, "second-price", "quasilinear", 7, False),
]


def timed(*setting: object) -> tuple[object, float]:
    found = []
    taken = seconds(lambda: found.append(solve_reference(*setting)))
    return found[0], taken


def row(number: int, conic: float) -> None:
    solve_reference(search_market(0, 1200), "gsp")
    if number < len(SEARCHES):
        advertisers, auction, utility, days, targets = SEARCHES[number]
        market = search_market(1, advertisers, utility)
        setting = market, Auction(auction), calendar(market, days, targets)
        name = f"{advertisers:,} advertisers, {auction}, {utility}, {days} day(s){', targets' * targets}"
    else:
        setting, name = shifting_day(1), "48 advertisers with targets, 200,000 dense rows, gsp"
    answer, taken = timed(*setting)
    figures = f"{taken:.0f} s | {taken / conic:.2f} | {peak_megabytes():,.0f} MB | {answer.certificate.worst:.1e}"
    checked = f"{residual(answer, *setting[1:]):.1e}" if number < len(SEARCHES) else ""
    print(f"| {name} | {figures} | {checked} |")


def days() -> None:
    values, taken = np.random.default_rng(0).uniform(0.2, 1, (50, 2)), []
    for count in (3, 300, 3000):
        market = Market(np.array([100, 150]) * count, values, 1000 * count, "quasilinear")
        taken.append(timed(market, "second-price", calendar(market, count))[1])
    print(f"Two advertisers with daily budgets, 300 and 3,000 days: {taken[1]:.1f} s and {taken[2]:.1f} s")


def chains() -> None:
    proofs = [solve_reference(chain(seed, 200), "second-price").certificate for seed in range(8)]
    exact, worst = sum(not proof.of_revenue for proof in proofs), max(proof.worst for proof in proofs)
    print(f"Eight second-price chains of 200 links: {exact} exact, and the worst residual is {worst:.1e}")


def against_exact() -> None:
    settings = [(search_market(seed, 400), auction) for seed in range(4) for auction in ("second-price", "gsp", "vcg")]
    exact = [solve_reference(*setting) for setting in settings]
    assert not any(answer.estimate for answer in exact)
    solver._EVALUATIONS = np.inf
    for tolerance in (1e-3, 1e-5):
        found = [solve_reference(*setting, tolerance=tolerance) for setting in settings]
        spend = [abs(one.spend - own.spend).sum() / own.spend.sum() for one, own in zip(found, exact)]
        utility = [abs(one.utility - own.utility).sum() / own.value.sum() for one, own in zip(found, exact)]
        gaps = [f"{np.median(own):.1e} and {max(own):.1e}" for own in (spend, utility)]
        print(f"Tolerance {tolerance:g}, median and worst gap: spend {gaps[0]}; utility {gaps[1]}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        row(int(sys.argv[1]), float(sys.argv[2]))
        sys.exit()
    solve(random_market(0, 3, 3), "conic")
    conic = seconds(lambda: solve(random_market(0, 200, 200), "conic"))
    print(f"The conic method, 200 advertisers x 200 pieces: {conic:.1f} s\n")
    print("| Market | Time | Share of conic | Memory | Certificate | Independent check |\n" + "| --- " * 6 + "|")
    for number in range(len(SEARCHES) + 1):
        in_new_process(__file__, number, conic)
    days()
    chains()
    against_exact()
