"""Imports run one way."""

import ast
import importlib
import re
from dataclasses import FrozenInstanceError
from pathlib import Path

import pandas as pd
import pytest

from scenarios.readers.layout.deciding import decide
from scenarios.readers.layout.layout import Request
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources.opening import open_sheet

ROOT = Path(__file__).parent.parent
PACKAGES = ("equilibrium", "simulator", "scenarios")


def imports(folder):
    """Pairs of module and name."""
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from ((getattr(node, "module", alias.name), alias.name) for alias in node.names)


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("equilibrium", {"simulator", "scenarios", "simpy", "matplotlib", "pyarrow"}),
        ("simulator", {"scenarios", "matplotlib"}),
    ],
)
def test_a_package_imports_nothing_above_it(package, barred):
    assert not {module.partition(".")[0] for module, _ in imports(package)} & barred


FOLDERS = [
    *(f"scenarios.{name}" for name in ("studies", "commands", "explorer", "sweeps", "reports", "analysis")),
    *("scenarios.loading", "scenarios.readers"),
    *(f"simulator.{name}" for name in ("observers", "engine", "policies", "setting", "files")),
    *(f"equilibrium.{name}" for name in ("solvers", "fair", "answers", "markets", "support")),
]
# The one exception: a result that is asked to show or draw itself imports the report that does so.
HANDED_TO_REPORTS = {
    f"scenarios.reports.{name}"
    for name in (
        *("tables.policy_listing", "verdict.verdict", "what_if.display", "run_figures.comparison_figures"),
        *("tuning.summary", "tuning.trials_listing"),
    )
}


@pytest.mark.parametrize("folder", FOLDERS[1:])
def test_a_folder_imports_only_from_below_it(folder):
    package, allowed = folder.partition(".")[0], FOLDERS[FOLDERS.index(folder) :]
    inside = {f"{module}.{name}" for module, name in imports(folder.replace(".", "/")) if module.startswith(package)}
    if folder == "scenarios.analysis":
        inside -= HANDED_TO_REPORTS
    if folder == "scenarios.explorer":
        inside -= {f"scenarios.{name}" for name in importlib.import_module("scenarios").__all__}
    assert {name for name in inside if ".".join(name.split(".")[:2]) not in allowed} == set()


READERS = ["tables", "layout", "sources", "cells", "options", "file_report"]


@pytest.mark.parametrize("step", READERS[:4])
def test_a_step_of_reading_imports_only_from_those_before_it(step):
    inside = {f"{module}.{name}" for module, name in imports(f"scenarios/readers/{step}") if "readers" in module}
    assert {name for name in inside if name.split(".")[2] not in READERS[READERS.index(step) :]} == set()


def test_only_the_step_that_decides_a_layout_can_change_it():
    """The others get it frozen, from one function, and cannot import what drafts or rebuilds one."""
    folders = [path for path in (ROOT / "scenarios").iterdir() if path.name != "readers"] + ["scenarios/readers/tables"]
    taken = {f"{module}.{name}" for folder in folders for module, name in imports(folder) if "readers.layout" in module}
    deciders = {name.split(".", 3)[3] for name in taken if name.split(".")[3] not in ("layout", "times")}
    assert deciders == {"deciding.decide", "summaries.may_hold_totals"}
    sheet = open_sheet(pd.DataFrame({"id": [1, 2], "oak": [0.5, 1.5]}), ReadOptions())
    layout = decide(sheet, "log", Request(), thorough=False)
    with pytest.raises(FrozenInstanceError):
        layout.values = ()
    assert not any(isinstance(own, list | dict | set) for own in vars(layout).values())


def test_no_reader_spells_a_flag_by_hand():
    """`options.flag` does, from the name of the setting."""
    files = (ROOT / "scenarios/readers").rglob("*.py")
    assert [path.name for path in files if re.search("(?<![-\\w])--[a-z]", path.read_text("utf-8"))] == []


def test_studies_use_the_public_api_alone():
    for module, name in imports("scenarios/studies"):
        if module.partition(".")[0] in PACKAGES:
            assert module in (*PACKAGES, "simulator.gym") and name in importlib.import_module(module).__all__


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_exists_and_is_in_the_manual(package):
    module, manual = importlib.import_module(package), (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in module.__all__ if not hasattr(module, name) or f"`{name}" not in manual] == []


def test_only_one_folder_imports_numbas_internals():
    """`numba.core.event` is a documented interface."""
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py") if "compiling" not in path.parts]
    lines = {line.strip() for path in files for line in path.read_text("utf-8").splitlines()}
    internal = re.compile(r"(from|import) (llvmlite|numba\.(?!extending import (register_jitable|is_jitted)$))")
    assert set(filter(internal.match, lines)) == {"from numba.core import event"}
