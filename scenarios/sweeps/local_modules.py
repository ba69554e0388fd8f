"""The source of a user's modules: which parts a policy depends on, and importing it where the files are not."""

import ast
import importlib.abc
import importlib.util
import linecache
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from scenarios.sweeps.code_version import PACKAGES

# Code that mentions one of these can reach a definition without naming it.
_REFLECTION = {"globals", "vars", "getattr", "eval", "exec", "__dict__", "__subclasses__", "__init_subclass__"}
# Other decorators may register what they decorate, for code that never names it.
_PLAIN_DECORATORS = {"compiled_policy", "dataclass", "cache", "njit"}


class Source(NamedTuple):
    """A module's `text`, the `file` that it came from, and a package's `folders`."""

    text: str
    file: str
    folders: list[str] | None


def is_installed(module: str) -> bool:
    """Say whether a module is part of Python, of pacelab or of an installed library, and so on every worker."""
    top = module.partition(".")[0]
    spec = _spec(top)
    if top in PACKAGES or spec is None or not (spec.has_location or spec.submodule_search_locations):
        return True
    place = Path(spec.origin or next(iter(spec.submodule_search_locations or ())))
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(place.resolve().is_relative_to(Path(folder).resolve()) for folder in libraries)


def reachable_source(
    modules: Iterable[str], names: Iterable[str], library: str = ""
) -> tuple[dict[str, Source], list[str]]:
    """Follow imports and names from `names` in `modules`, through local modules and the installed package `library`.

    Returns the modules reached, and the text of the statements that can matter. That leaves out only definitions
    whose name no such statement mentions, so that two policies in one file go stale apart.
    """
    sources: dict[str, Source] = {}
    unused: list[tuple[str, ast.stmt]] = []
    used: list[tuple[str, ast.stmt]] = []
    wanted, mentioned = set(modules), set(names)
    while True:
        for module in sorted({name for one in wanted for name in _with_parents(one)} - sources.keys()):
            if (module.partition(".")[0] == library or not is_installed(module)) and (source := _read(module)):
                sources[module] = source
                unused += [(module, statement) for statement in ast.parse(source.text, source.file).body]
        needed = [
            (module, statement)
            for module, statement in unused
            if (name := _defined(statement)) is None or name in mentioned or mentioned & _REFLECTION
        ]
        if not needed:
            break
        used, unused = used + needed, [one for one in unused if one not in needed]
        wanted = {name for module, statement in needed for name in _imported(statement, module, sources[module])}
        mentioned.update(name for _, statement in needed for name in _mentioned(statement))
    return sources, [_without(sources[name], [one for own, one in unused if own == name]) for name in sorted(sources)]


def _spec(module: str) -> ModuleSpec | None:
    if module == "__main__":
        return None
    try:
        return importlib.util.find_spec(module)
    except (ImportError, ValueError, AttributeError):
        return None


def _with_parents(module: str) -> list[str]:
    parts = module.split(".")
    return [".".join(parts[: k + 1]) for k in range(len(parts))]


def _read(module: str) -> Source | None:
    if (spec := _spec(module)) is None:
        return None
    folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
    if spec.origin is None:
        return Source("", f"<{module}>", folders)
    if not (spec.origin.endswith(".py") and os.path.isfile(spec.origin)):
        return None
    return Source(importlib.util.decode_source(Path(spec.origin).read_bytes()), spec.origin, folders)


def _defined(statement: ast.stmt) -> str | None:
    """Return the name that a statement defines, if it does nothing else."""
    match statement:
        case ast.ClassDef() | ast.FunctionDef():
            if all(_PLAIN_DECORATORS.intersection(_mentioned(one)) for one in statement.decorator_list):
                return statement.name
        case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant()):
            return name
        case ast.If(orelse=[]) if ast.unparse(statement.test) == "__name__ == '__main__'":
            return "<script>"
    return None


def _mentioned(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Name(id=name) | ast.Attribute(attr=name) | ast.Constant(value=str(name)):
                yield name
            case ast.alias(name=name, asname=str()):
                yield name


def _imported(tree: ast.AST, module: str, source: Source) -> Iterator[str]:
    package = module if source.folders is not None else module.rpartition(".")[0]
    for node in ast.walk(tree):
        match node:
            case ast.Import():
                yield from (alias.name for alias in node.names)
            case ast.ImportFrom() if node.level <= (package.count(".") + 1 if package else 0):
                parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{parent}.{alias.name}" for alias in node.names)
            case ast.Call(args=[ast.Constant(value=str(name))]) if "import_module" in _mentioned(node.func):
                yield name


def _without(source: Source, statements: list[ast.stmt]) -> str:
    lines = source.text.split("\n")
    for statement in statements:
        first = min(node.lineno for node in ast.walk(statement) if isinstance(node, ast.stmt | ast.expr))
        # After a semicolon, a line holds other statements too.
        if first < (last := statement.end_lineno or first) or ";" not in lines[first - 1]:
            lines[first - 1 : last] = [""] * (last - first + 1)
    return "\n".join(filter(str.strip, lines))


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from the text that the sweep began with, whatever files this machine has."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        spec = ModuleSpec(name, self, origin=self.sources[name].file)
        spec.has_location, spec.submodule_search_locations = True, self.sources[name].folders
        return spec

    def exec_module(self, module: ModuleType) -> None:
        text, file, _ = self.sources[module.__name__]
        # Without a time stamp, the entry is never checked against a file. Compiled policies read their source here.
        linecache.cache[file] = (len(text), None, [f"{line}\n" for line in text.split("\n")], file)
        exec(compile(text, file, "exec", dont_inherit=True), module.__dict__)


_importer = _Importer()


def import_from_text(sources: Mapping[str, Source]) -> None:
    """Make this process import these modules from their text. A worker that knows other versions forgets them."""
    if all(_importer.sources.get(name) == source for name, source in sources.items()):
        return
    _importer.sources.update(sources)
    for name in _importer.sources:
        sys.modules.pop(name, None)
    if _importer not in sys.meta_path:
        sys.meta_path.insert(0, _importer)
