"""Imports run one way."""

import ast
import importlib
from pathlib import Path

import pytest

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


def test_studies_use_the_public_api_alone():
    for module, name in imports("scenarios/studies"):
        if module.partition(".")[0] in PACKAGES:
            assert module in PACKAGES and name in importlib.import_module(module).__all__


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_exists_and_is_in_the_manual(package):
    module, manual = importlib.import_module(package), (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in module.__all__ if not hasattr(module, name) or f"`{name}" not in manual] == []
