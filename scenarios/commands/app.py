"""The `pacelab` command, which gathers the subcommands."""

import gc
import io
import sys
from importlib import metadata
from typing import Annotated

import typer

from scenarios.commands import explore, init, inspect, run, solve, study, sweep, tune, what_if
from scenarios.reports import terminal

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    *(run.run, solve.solve, inspect.inspect, what_if.what_if, explore.explore),
    *(sweep.sweep, tune.tune, study.study, init.init),
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print("pacelab", metadata.version("pacelab"))
        raise typer.Exit


@app.callback()
def _pacelab(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Simulate pacing policies in an ad market, and compare them with its exact equilibrium."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console with a narrow code page must not turn a foreign name into a crash.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Numba, pandas and Matplotlib make so many lasting objects that collecting at the usual rate costs seconds.
    gc.set_threshold(200_000, 10, 100)
    terminal.is_command = True
    try:
        app(prog_name="pacelab")
    finally:
        gc.freeze()
