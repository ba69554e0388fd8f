"""Find the source of a user's modules that a policy can reach, and import those modules on a worker from their text.

Pickling by value would send less than a policy may need: not a module that is imported inside a function, nor a
function under `functools.cache`. It would also send what was once imported, which may not be what the file now says.
"""

import ast
import importlib.abc
import importlib.util
import linecache
import site
import sys
import sysconfig
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.machinery import ModuleSpec
from itertools import accumulate
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from equilibrium.support.arguments import PACKAGES

# Code that mentions one of these can reach a definition without naming it.
_REFLECTION = {"globals", "vars", "getattr", "eval", "exec", "__dict__", "__subclasses__", "__init_subclass__"}
# Any other decorator may register what it decorates, for code that never names it.
_PLAIN_DECORATORS = {"compiled_policy", "dataclass", "cache", "njit"}


class Source(NamedTuple):
    """A module's `text`, the `file` that it came from, and a package's `folders`."""

    text: str
    file: str
    folders: list[str] | None


def is_installed(module: str) -> bool:
    """Say whether a module is part of Python, of pacelab or of an installed library, and so on every worker."""
    if (top := module.partition(".")[0]) in PACKAGES or (spec := _locate(top)) is None:
        return True
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(_place(spec).resolve().is_relative_to(Path(folder).resolve()) for folder in libraries)


def reachable_source(
    modules: Iterable[str], names: Iterable[str], packages: Collection[str]
) -> tuple[dict[str, Source], list[str]]:
    """Follow imports and names from the definitions `names` in `modules`, through local modules and `packages`.

    Returns the modules reached, and the text of each without the definitions that nothing reached mentions. So an edit
    of one policy does not change the text that is returned for another in the same file.
    """
    sources: dict[str, Source] = {}
    bodies: dict[str, list[ast.stmt]] = {}
    reached: set[ast.stmt] = set()
    imported, mentioned = set(modules), set(names)
    while True:
        with_parents = {name for one in imported for name in accumulate(one.split("."), "{}.{}".format)}
        for module in sorted(with_parents - sources.keys()):
            if (module.partition(".")[0] in packages or not is_installed(module)) and (source := _read(module)):
                sources[module], bodies[module] = source, ast.parse(source.text, source.file).body
        found = [(module, one) for module in bodies for one in bodies[module] if one not in reached]
        if not (found := [(module, one) for module, one in found if _can_matter(one, mentioned)]):
            return sources, [_text_reached(sources[name].text, bodies[name], reached) for name in sorted(sources)]
        reached.update(one for _, one in found)
        mentioned.update(name for _, one in found for name in _mentioned(one))
        imported = {name for module, one in found for name in _imported(one, module, sources[module])}


def _locate(module: str) -> ModuleSpec | None:
    """Find a module's file or folders. Built-in modules and the running script have none."""
    with suppress(ImportError, ValueError, AttributeError):
        if module != "__main__" and (spec := importlib.util.find_spec(module)):
            return spec if spec.has_location or spec.submodule_search_locations else None
    return None


def _place(spec: ModuleSpec) -> Path:
    """A module's file, or the folder of a package that has no `__init__.py`."""
    return Path(spec.origin or next(iter(spec.submodule_search_locations or ())))


def _read(module: str) -> Source | None:
    if (spec := _locate(module)) is None:
        return None
    folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
    if (file := _place(spec)).is_dir():
        return Source("", str(file), folders)
    if file.suffix == ".py" and file.is_file():
        return Source(importlib.util.decode_source(file.read_bytes()), str(file), folders)
    return None


def _can_matter(statement: ast.stmt, mentioned: set[str]) -> bool:
    """A plain definition matters only if its name is mentioned, and the main guard never runs on import."""
    if mentioned & _REFLECTION:
        return True
    match statement:
        case ast.ClassDef(name=name, decorator_list=decorators) | ast.FunctionDef(name=name, decorator_list=decorators):
            return name in mentioned or any(_PLAIN_DECORATORS.isdisjoint(_mentioned(one)) for one in decorators)
        case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant()):
            return name in mentioned
        case ast.If(orelse=[]):
            return ast.unparse(statement.test) != "__name__ == '__main__'"
    return True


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


def _text_reached(text: str, body: list[ast.stmt], reached: set[ast.stmt]) -> str:
    """Leave out blank lines, and those that hold only statements that were not reached."""

    def lines(statements: set[ast.stmt]) -> set[int]:
        parts = (part for one in statements for part in (one, *getattr(one, "decorator_list", ())))
        return {number for part in parts for number in range(part.lineno, (part.end_lineno or part.lineno) + 1)}

    left_out = lines(set(body) - reached) - lines(set(body) & reached)
    return "\n".join(line for number, line in enumerate(text.split("\n"), 1) if line.strip() and number not in left_out)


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
        # Without a time stamp, the entry is never checked against a file. Errors quote their lines from here.
        linecache.cache[file] = (len(text), None, [f"{line}\n" for line in text.split("\n")], file)
        exec(compile(text, file, "exec", dont_inherit=True), module.__dict__)


_importer = _Importer()


def import_from_text(sources: Mapping[str, Source]) -> None:
    """Make this process import these modules from their text, and forget any other versions of them."""
    if all(_importer.sources.get(name) == source for name, source in sources.items()):
        return
    _importer.sources.update(sources)
    for name in _importer.sources:
        sys.modules.pop(name, None)
    if _importer not in sys.meta_path:
        sys.meta_path.insert(0, _importer)
