"""`pacelab solve`: print a scenario's equilibrium."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from scenarios.commands.flags import Assignments, Budgets, Reading, Reference, Tolerance, option, reads_tables
from scenarios.reports import terminal


@reads_tables
def solve(
    reading: Reading,
    file: Annotated[Path, typer.Argument(help="A scenario or a table of values.")],
    method: Annotated[
        str | None, option("auto, conic, ellipsoid or sda. Naming one selects the steady reference.", "NAME")
    ] = None,
    solver: Annotated[str | None, option("clarabel or mosek. Naming one selects the conic method.", "NAME")] = None,
    samples: Annotated[int | None, option("Impressions to draw, for sda or a market of many features.", "N")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole answer as JSON.")] = False,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Treat a table's rows as a sample, and give 95% intervals.")
    ] = False,
    reference: Reference = None,
    tolerance: Tolerance = None,
    budgets: Budgets = None,
    assignments: Assignments = None,
) -> None:
    """Compute the equilibrium of a scenario's own auction, calendar and limits."""
    with terminal.plain_errors():
        import equilibrium
        from equilibrium.support.compiled import when_compiling
        from scenarios.analysis.changes import load_changed
        from scenarios.analysis.notes import reference_notes
        from scenarios.reports.answer_json import answer
        from scenarios.reports.tables import equilibrium_listing, schedule_listing

        settings = reading() | {"reference": reference, "tolerance": tolerance}
        loaded = load_changed(file, budgets, settings, assignments or [], to_run=False)
        terminal.show_notes(loaded.notes)
        setting, named = (loaded.market, loaded.auction, loaded.conditions), method is not None or solver is not None
        if named and reference is not None and loaded.reference_kind != "steady":
            raise equilibrium.InputError("--method and --solver solve the steady reference only; leave out --reference")
        with terminal.progress(quiet=True) as progress, when_compiling(terminal.say_compiling):
            if named:
                steady = loaded.reference()
                found = equilibrium.solve(steady, method or "auto", solver=solver, samples=samples, progress=progress)
                found = replace(found, estimate=found.estimate or loaded.sampled)
            else:
                found = loaded.solve(samples, progress)
        terminal.show_notes(reference_notes(found, *setting, "steady" if named else loaded.reference_kind))
        if intervals:
            found = replace(found, confidence=equilibrium.sampling_intervals(found))
        if as_json:
            print(json.dumps(answer(found, loaded.conditions, loaded.sampled)))
            return
        terminal.show(equilibrium_listing(found, range(found.market.count)))
        if (changes := schedule_listing(found, loaded.conditions)).rows:
            terminal.say("")
            terminal.show(changes)
        terminal.say(f"\n{found.proof}")
