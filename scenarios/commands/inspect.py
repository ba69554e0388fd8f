"""`pacelab inspect`: show how a file is read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.commands.flags import Budgets, Reading, reads_tables
from scenarios.reports import terminal

if TYPE_CHECKING:
    from scenarios.readers.file_report import FileReport


@reads_tables
def inspect(
    reading: Reading,
    file: Annotated[Path, typer.Argument(help="A table of values, or a scenario.")],
    budgets: Budgets = None,
) -> None:
    """Show how a file is read: each column's role, the rows left out, and the market that results."""
    with terminal.plain_errors():
        from equilibrium import InputError
        from scenarios.loading.scenario import build, read_spec

        spec, options, label = read_spec(file, budgets, reading())
        try:
            scenario = build(spec, options, label)
        except InputError:
            # What was decided before the fault often explains it.
            _show([*options.reports.values()])
            raise
        _show(scenario.layouts)
        if not spec.log:
            terminal.say(f"{label} is a scenario of {scenario.market.count:,} advertiser(s), with no log.")
        for note in scenario.notes:
            terminal.say(f"Note: {note}")


def _show(reports: list["FileReport"]) -> None:
    from equilibrium.support.display import Listing

    for report in reports:
        terminal.say("\n".join([report.label, *(f"  {line}" for line in report.lines)]))
        for grid in report.tables:
            terminal.say(f"\n{grid.title}")
            terminal.show(Listing(grid.headings, grid.rows, len(grid.headings)))
        terminal.say("")
