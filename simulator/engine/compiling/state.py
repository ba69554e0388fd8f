"""The state of some advertisers' policies, all of one class, as a table with a row for each."""

import inspect
import types as python
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numba
import numpy as np
from numba import types

from simulator.engine.accounts import new_table
from simulator.engine.compiling.row_type import GENERATOR, Stored, words_of
from simulator.policies import BUILT_IN
from simulator.policies.interface import HOOKS
from simulator.policies.sources import Sources
from simulator.policies.subset import OutsideSubset, check_objects

# Each of these can hold those before it.
NUMBERS = (types.boolean, types.int64, types.float64)
_DTYPES = {types.boolean: np.int64, types.int64: np.int64, types.float64: np.float64}
_CODE = (python.FunctionType, property, staticmethod, classmethod)
# Objects within objects are followed this far, which also ends a cycle.
_DEEPEST = 6


class _Unset:
    """Stands for an attribute that an object lacks."""


class MixedLayouts(Exception):
    """The policies' attributes differ in type or shape, so only those with equal `keys` may share a table."""

    def __init__(self, keys: list[Any]) -> None:
        self.keys = keys


@dataclass
class ObjectLayout:
    """Where an object's attributes are. `path` leads to it from the policy, as in "self.target".

    `constants` are the same for every row and are compiled in. `unusable` describes what compiled code cannot hold.
    `unassignable` says why assigning to a row would not be the same as assigning to the object, if it would not.
    """

    kind: type
    path: str
    stored: dict[str, Stored] = field(default_factory=dict)
    parts: dict[str, "ObjectLayout"] = field(default_factory=dict)
    constants: dict[str, str | None] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    unassignable: str | None = None


class StateTable:
    """Copies into `table` the attributes of `policies` that their hooks mention.

    `wider` gives some attributes a wider type than they start with, such as a total that starts as the integer 0 and
    has prices added. `digest` is a hash of the layout and of all the code that could run.
    """

    def __init__(self, policies: list[Any], wider: dict[str, Any]) -> None:
        self.policies, self.sources, self._wider = policies, Sources(), wider
        self._columns: list[Any] = []
        self._kept: list[Any] = []
        self._users_own = type(policies[0]) not in BUILT_IN.values()
        self.layout = self._lay_out(policies, "self", set(HOOKS))
        if self._users_own:
            self._mark_unassignable()
        self.digest = self.sources.digest(repr(self.layout))
        self.table = new_table(len(self._columns), len(policies))
        for cells, column in zip(self.table, self._columns):
            cells.view(column.dtype)[: len(column)] = column

    def write_back(self) -> None:
        """Give the Python objects the numbers that the run has changed, unless other code has changed them too."""
        for layout, owners, name in self._stored(numbers=True):
            before, now = self._columns[layout.stored[name].column], self._cells(layout.stored[name].column)
            kind = bool if layout.stored[name].type == types.boolean else type(now.item(0))
            for k in np.flatnonzero(now != before).tolist():
                if not abs(getattr(owners[k], name) - before[k]) > 0:
                    object.__setattr__(owners[k], name, kind(now[k]))

    def changed_from_outside(self) -> str | None:
        """After `write_back`, name anything that other code changed during the run, unseen by the machine code."""
        try:
            fresh = StateTable(self.policies, self._wider)
        except (MixedLayouts, OutsideSubset):
            return "its state"
        if fresh.digest != self.digest:
            return "a global or a constant that it uses"
        for column, cells in enumerate(fresh._columns):
            if not np.array_equal(cells, self._cells(column), equal_nan=True):
                starts = {one.stored[name].column: f"{one.path}.{name}" for one, _, name in self._stored()}
                return starts[max(start for start in starts if start <= column)]
        return None

    def contents(self) -> dict[str, Any]:
        """By path, the numbers that the objects hold, and those in any arrays that hooks could change."""
        found = {}
        for layout, owners, name in self._stored():
            if (kind := layout.stored[name].type) in NUMBERS or (isinstance(kind, types.Array) and kind.mutable):
                each = [np.array(getattr(one, name), complex).ravel() for one in owners]
                found[f"{layout.path}.{name}"] = np.concatenate(each)
        return found

    @contextmanager
    def restoring(self) -> Iterator[None]:
        """On leaving, undo all that hooks can do to the table, the objects, and their arrays and generators."""
        pointed = [self.table, *(value for distinct in self._kept for value in distinct.values())]
        arrays = [(one, one.copy()) for one in pointed if isinstance(one, np.ndarray) and one.flags.writeable]
        sources = [one.bit_generator for one in pointed if isinstance(one, np.random.Generator)]
        generators = [(bits, bits.state) for bits in sources]
        numbers = [(one, name, getattr(one, name)) for _, owners, name in self._stored(numbers=True) for one in owners]
        try:
            yield
        finally:
            for array, saved in arrays:
                array[...] = saved
            for bits, position in generators:
                bits.state = position
            for owner, name, number in numbers:
                if getattr(owner, name) is not number:
                    object.__setattr__(owner, name, number)

    def _cells(self, column: int) -> Any:
        return self.table[column].view(self._columns[column].dtype)[: len(self.policies)]

    def _stored(self, numbers: bool = False) -> Iterator[tuple[ObjectLayout, list[Any], str]]:
        """Each attribute in the table, or only those that are `numbers`, with the objects that have it."""
        for layout, owners in _objects(self.layout, self.policies):
            yield from (
                (layout, owners, name) for name, one in layout.stored.items() if one.type in NUMBERS or not numbers
            )

    def _mark_unassignable(self) -> None:
        """Mark the objects to which compiled code may not assign."""
        found = list(_objects(self.layout, self.policies))
        paths = Counter(id(one) for _, owners in found for one in owners)
        for layout, owners in found:
            if layout.kind.__setattr__ is not object.__setattr__:
                layout.unassignable = "is frozen or has __setattr__; keep what changes on an ordinary object"
            elif any(paths[id(one)] > 1 for one in owners):
                layout.unassignable = (
                    "is reached in two ways, or by two advertisers; keep one reference, or share a NumPy array"
                )

    def _lay_out(self, objects: list[Any], path: str, names: set[str]) -> ObjectLayout:
        layout, names = ObjectLayout(type(objects[0]), path), self.sources.follow(type(objects[0]), names)
        if self._users_own:
            check_objects(objects, names, path, self.sources.names)
        for name in sorted(names):
            own = name in getattr(objects[0], "__dict__", ())
            if not own and isinstance(inspect.getattr_static(objects[0], name, None), _CODE):
                continue
            values = list(map(getattr, objects, repeat(name), repeat(_Unset)))
            place, first = f"{path}.{name}", values[0]
            if (kind := self._store(values, self._wider.get(place), start := len(self._columns))) is not None:
                layout.stored[name] = Stored(kind, start, "state")
            elif first is None or isinstance(first, str):
                layout.constants[name] = _alike(values)
            elif _has_attributes(first) and path.count(".") < _DEEPEST:
                layout.parts[name] = self._lay_out(values, place, names)
            elif first is not _Unset:
                layout.unusable[name] = type(first).__name__
        return layout

    def _store(self, values: list[Any], wider: Any, start: int) -> Any:
        """Add the columns for one attribute, and return its Numba type; or None, if it is not for storing."""
        classes = set(map(type, values))
        if None not in (numbers := set(map(_number_type, classes))):
            kind = max(numbers | {wider or types.boolean}, key=NUMBERS.index)
            if kind == types.int64 and not -(2**63) <= min(values) <= max(values) < 2**63:
                kind = types.float64
            self._columns.append(np.array(values, _DTYPES[kind]))
            return kind
        if len(classes) > 1:
            raise MixedLayouts([_number_type(type(value)) is None and type(value) for value in values])
        if isinstance(values[0], tuple):
            _alike(list(map(len, values)))
            if None not in (kinds := [self._store(list(part), None, start) for part in zip(*values)]):
                return types.BaseTuple.from_types(kinds, type(values[0]))
            del self._columns[start:]
        elif (kind := _pointed_type(values[0])) is not None:
            distinct = {id(value): value for value in values}
            kinds_by_id = {key: _pointed_type(value) for key, value in distinct.items()}
            words = {key: words_of(value) for key, value in distinct.items()}
            _alike([kinds_by_id[id(value)] for value in values] if len(distinct) > 1 else [kind])
            self._columns += list(np.array([words[id(value)] for value in values], np.int64).T)
            self._kept.append(distinct)
            return kind
        return None


def _number_type(kind: type) -> Any:
    for classes, number in zip([bool | np.bool_, int | np.integer, float | np.floating], NUMBERS):
        if issubclass(kind, classes):
            return number
    return None


def _pointed_type(value: Any) -> Any:
    """The Numba type of a value of which the table holds the address."""
    if type(value) is np.ndarray and value.dtype.kind in "biufc" and value.dtype.isnative and value.dtype != np.float16:
        order = "C" if value.flags.c_contiguous else "A"
        return types.Array(numba.from_dtype(value.dtype), value.ndim, order, readonly=not value.flags.writeable)
    return GENERATOR if isinstance(value, np.random.Generator) else None


def _has_attributes(value: Any) -> bool:
    plain = type(value).__module__ not in ("builtins", "collections", "functools", "random", "numpy")
    return plain and not callable(value) and (hasattr(value, "__dict__") or hasattr(value, "__slots__"))


def _alike(keys: list[Any]) -> Any:
    if any(key != keys[0] for key in keys):
        raise MixedLayouts(keys)
    return keys[0]


def _objects(layout: ObjectLayout, owners: list[Any]) -> Iterator[tuple[ObjectLayout, list[Any]]]:
    """A layout and those within it, each with its objects."""
    yield layout, owners
    for name, part in layout.parts.items():
        yield from _objects(part, [getattr(owner, name) for owner in owners])
