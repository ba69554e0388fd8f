"""`pacelab study`: find, run and store the studies."""

import argparse
import ast
import importlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.commands.flags import FigureWidth, figures_at, option
from scenarios.reports import terminal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from equilibrium.support.display import Listing

STUDIES = (
    "paper",
    "convergence",
    "utilities",
    "tournament",
    "auctions",
    "deviation",
    "discretisation",
    "low_rank",
    "learning",
    "experiments",
)
_MOST_ROWS = 25


@dataclass(frozen=True, eq=False)
class Findings:
    """A study's answer in a sentence or two, the table behind it, and its figures by file name.

    `quoted` is the table as a paper would have it, if that differs.
    """

    answer: str
    table: "pd.DataFrame"
    figures: "dict[str, Figure]"
    quoted: "pd.DataFrame | None" = None


def study(
    name: Annotated[str | None, typer.Argument(help="A study's name or number. Without one, list them.")] = None,
    out: Annotated[Path | None, option("The folder for the results. Default: results/NAME.", "DIR")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run at a small size.")] = False,
    policy: Annotated[list[str] | None, option("For the tournament: a policy to enter. Repeat for more.", "P")] = None,
    figure_width: FigureWidth = None,
) -> None:
    """List the studies, or run one."""
    if name is None:
        terminal.show(catalogue())
    else:
        with terminal.plain_errors(), figures_at(figure_width):
            _run_by_name(name, out, quick, policy or [])


def catalogue() -> "Listing":
    """List the studies. Each one's question is its docstring, which is read without importing the study."""
    from equilibrium.support.display import Listing

    sources = [(resources.files("scenarios.studies") / f"{name}.py").read_text("utf-8") for name in STUDIES]
    questions = [(ast.get_docstring(ast.parse(source)) or "").partition("\n")[0] for source in sources]
    return Listing(["", "Study", "Question"], [[str(k + 1), name, questions[k]] for k, name in enumerate(STUDIES)], 3)


def _run_by_name(name: str, out: Path | None, quick: bool, policies: Sequence[str]) -> None:
    from equilibrium.support import checks

    numbered = {str(k + 1): known for k, known in enumerate(STUDIES)}
    name = checks.choice("study", numbered.get(name, name.lower().replace("-", "_")), STUDIES)
    _run_and_store(
        importlib.import_module(f"scenarios.studies.{name}").study, out or Path("results", name), quick, policies
    )


def study_main(study: Callable[[bool], Findings]) -> None:
    """The command line of a script that defines `study(quick)`."""
    parser = argparse.ArgumentParser(description=study.__globals__["__doc__"])
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results", Path(study.__code__.co_filename).stem),
        help="the folder for the results",
    )
    parser.add_argument("--quick", action="store_true", help="run at a small size")
    parser.add_argument("--policy", action="append", default=[], help="a policy to enter, if the study takes any")
    arguments = parser.parse_args()
    with terminal.plain_errors():
        _run_and_store(study, arguments.out, arguments.quick, arguments.policy)


def _run_and_store(study: Callable[..., Findings], out: Path, quick: bool, policies: Sequence[str]) -> None:
    from equilibrium import InputError
    from equilibrium.support.display import Listing, amount
    from scenarios.reports.html_page import figure_files
    from scenarios.reports.results_folder import ResultsFolder, csv_bytes
    from scenarios.reports.scenario_run import policy_from_flag

    if policies and "policies" not in inspect.signature(study).parameters:
        raise InputError("--policy: this study takes none; the tournament does")
    entered = {"policies": list(map(policy_from_flag, policies))} if policies else {}
    subject = {"study": Path(study.__code__.co_filename).stem, "quick": quick}
    folder = ResultsFolder(out, "study.json", subject | ({"policies": policies} if policies else {}))
    with folder.held(["table.csv"]):
        terminal.say("Running the study" + ("" if quick else "; this takes up to a few minutes"), aside=True)
        findings = study(quick, **entered)
        files = {"table.csv": csv_bytes(findings.table), **figure_files(findings.figures)}
        files |= {} if findings.quoted is None else {"quoted.csv": csv_bytes(findings.quoted)}
        folder.publish(files, {"answer": findings.answer})
    shown = findings.table if findings.quoted is None else findings.quoted
    head = shown.head(_MOST_ROWS).itertuples(index=False)
    rows = [[amount(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in head]
    terminal.show(Listing(list(shown.columns), rows))
    terminal.say(f"\n{findings.answer}\nAll {len(findings.table)} rows of the table, and the figures, are in {out}")
