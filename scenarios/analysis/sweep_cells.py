"""The steps of a comparison as functions of plain data, which a sweep can store and send to its workers."""

from collections.abc import Sequence
from typing import Any

from equilibrium import Market, SolveError
from scenarios.analysis.notes import reference_notes, run_notes, search_notes
from scenarios.analysis.reference_totals import ReferenceTotals
from scenarios.analysis.references import References
from scenarios.analysis.summary import advertiser_rows, replicates, summarise, summarise_reference
from scenarios.loading.scenario import Scenario
from simulator import Auction, Conditions, Run, Simulation
from simulator.policies import describe
from simulator.policies.at_equilibrium import EquilibriumBids
from simulator.policies.knowledge import what_policies_are_told
from simulator.reference import hindsight_of_seed


def solve_cell_reference(scenario: Scenario) -> dict[str, Any]:
    """Solve the scenario's reference, and return it as `measure_cells` takes it."""
    references = References(*_setting(scenario), tolerance=scenario.tolerance).solve()
    notes = list(reference_notes(references.equilibria[0], *_setting(scenario)))
    bids = EquilibriumBids.of(references.equilibria[0]).to_data()
    return {"totals": references.totals[0].to_data(), "bids": bids, "failure": references.failure, "notes": notes}


def solve_hindsight(scenario: Scenario, seed: int) -> dict[str, Any]:
    """Solve the impressions that a seed draws, and return that equilibrium's totals, or nothing if none is found."""
    try:
        found = hindsight_of_seed(*_setting(scenario), seed, scenario.tolerance)
    except SolveError:
        return {}
    return ReferenceTotals.of(found).to_data()


def measure_cells(
    scenario: Scenario, solved: dict[str, Any], cells: Sequence[tuple[Any, int, dict[str, Any] | None]]
) -> list[dict[str, Any]]:
    """Run each cell, which is a policy, a seed and any hindsight totals, and measure it against the `solved` reference.

    In a result, `found_other` says that these runs led to a further equilibrium, which may be the nearest one for other
    cells too.
    """
    references = References(*_setting(scenario), tolerance=scenario.tolerance, seat=scenario.seat)
    first = references.with_seat(ReferenceTotals.from_data(solved["totals"]))
    references.totals, references.failure = [first], solved["failure"]
    bids = EquilibriumBids.from_data(solved["bids"])
    runs = [
        Simulation(
            scenario.market,
            scenario.assign(policy),
            seed,
            auction=scenario.auction,
            conditions=scenario.conditions,
            hard_budgets=scenario.hard_budgets,
            regret=True,
            equilibrium_multipliers=bids,
            reference=scenario.reference_kind,
        ).finish()
        for policy, seed, _ in cells
    ]
    references.search_near(runs)
    told = what_policies_are_told(scenario.market, scenario.conditions)

    def measure(run: Run, policy: Any, seed: int, hindsight: dict[str, Any] | None) -> dict[str, Any]:
        nearest = references.totals[number := references.nearest(run)]
        own_notes = run_notes(run.market, scenario.auction, scenario.hard_budgets, [describe(policy)])
        summary = summarise(run, nearest, ReferenceTotals.from_data(hindsight) if hindsight else None)
        return {
            "advertisers": advertiser_rows(run, nearest).to_dict("list"),
            "summary": summary | ({"equilibrium": number + 1} if len(references.totals) > 1 else {}),
            "replicates": replicates(run, nearest, seed, summary),
            "seat": scenario.seat,
            "reference_name": nearest.name,
            "reference": summarise_reference(nearest, run),
            "notes": [*search_notes(references), *solved["notes"], *own_notes, told, *run.notes, *scenario.notes],
            "found_other": references.totals[-1] is not first,
        }

    return [measure(run, *cell) for run, cell in zip(runs, cells)]


def _setting(scenario: Scenario) -> tuple[Market, Auction, Conditions, str]:
    return scenario.market, scenario.auction, scenario.conditions, scenario.reference_kind
