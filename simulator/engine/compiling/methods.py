"""Compile a policy's methods as they are written, with a row of its state for `self`."""

from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.core import imputils
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate

from simulator.engine.compiling.passes import Pipeline
from simulator.engine.compiling.row_type import Member, RowType
from simulator.engine.compiling.state import ObjectLayout, StateTable
from simulator.policies.sources import function_of
from simulator.policies.subset import OutsideSubset


class MethodCompiler:
    """One compilation of a policy class for one layout of its state.

    As it goes, it records the attributes that need a `wider` type, any code that is `outside` the subset that can be
    compiled, and Numba's `failures`, each with the function at fault.
    """

    def __init__(self, state: StateTable) -> None:
        self.wider: dict[str, Any] = {}
        self.outside: OutsideSubset | None = None
        self.under_way: list[FunctionType] = []
        self.failures: list[tuple[FunctionType, Exception]] = []
        self.layouts: dict[RowType, ObjectLayout] = {}
        self._digest, self._known_by_id = state.digest, state.sources.known_by_id
        self._pipeline = type("Pipeline", (Pipeline,), {"methods": self})
        self._compiled: dict[FunctionType, Any] = {}
        self.row = self.row_type(state.layout)

    def row_type(self, layout: ObjectLayout, after: type | None = None) -> RowType:
        """The type of an object with this layout, or of its `super()` in a method of the class `after`."""
        bases = layout.kind.__mro__
        skipped = bases.index(after) + 1 if after in bases else 0
        name = f"{layout.kind.__name__}[{layout.path}, {skipped}, {self._digest}]"
        row = RowType.define(name, partial(self._member, layout, bases[skipped:]))
        self.layouts[row] = layout
        return row

    def compiled(self, function: FunctionType) -> Any:
        """As in Python, a division by zero or an index out of range raises an exception."""
        if function not in self._compiled:
            inner = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
            checked = {"boundscheck": True, "error_model": "python", "fastmath": False}
            self._compiled[function] = numba.njit(function, pipeline_class=self._pipeline, **checked, **inner)
        return self._compiled[function]

    def _member(self, layout: ObjectLayout, bases: tuple[type, ...], name: str) -> Member:
        if name in layout.stored:
            return layout.stored[name]
        if name in layout.parts:
            return _NestedObject(self.row_type(layout.parts[name]))
        if name in layout.constants:
            return _Constant(layout.constants[name])
        if name in layout.unusable:
            raise TypingError(
                f"{layout.path}.{name} is a {layout.unusable[name]}; keep state in numbers and NumPy arrays"
            )
        member = next((vars(base)[name] for base in bases if name in vars(base)), None)
        if not (function := function_of(member)):
            raise TypingError(f"{layout.path}.{name} is not set to a number or an array by the end of start")
        if isinstance(member, staticmethod):
            return _Constant(self.compiled(function))
        return (_Property if isinstance(member, property) else _Method)(self.compiled(function))


@dataclass(frozen=True)
class _NestedObject:
    """An object within the policy. Its columns are in the same table, so it is the same row under another type."""

    row: RowType

    def type_in(self, row: RowType) -> Any:
        return self.row

    def read(self, context: Any, builder: Any, row: RowType, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class _Constant:
    value: Any

    def type_in(self, row: RowType) -> Any:
        return numba.typeof(self.value)

    def read(self, context: Any, builder: Any, row: RowType, value: Any) -> Any:
        return context.get_constant_generic(builder, self.type_in(row), self.value)


@dataclass(frozen=True)
class _Property:
    compiled: Any

    def type_in(self, row: RowType) -> Any:
        return self.signature((row,), {}).return_type

    def read(self, context: Any, builder: Any, row: RowType, value: Any) -> Any:
        return self.call(context, builder, self.signature((row,), {}), [value])

    def signature(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        return types.Dispatcher(self.compiled).get_call_type(cpu_target.typing_context, arguments, keywords)

    def call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = context.get_function(types.Dispatcher(self.compiled), signature)
        context.add_linking_libs(getattr(function, "libs", ()))
        return function(builder, arguments)


class _Method(_Property):
    def type_in(self, row: RowType) -> Any:
        return types.BoundFunction(self._template(row), row)

    def _template(self, row: RowType) -> type:
        """Numba's rule for calls of this method on this row, of which there must be only one."""
        templates = vars(self.compiled).setdefault("_method_templates", {})
        if row not in templates:
            method = self

            class Template(AbstractTemplate):
                key = (self.compiled, row)

                def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
                    return method.signature((row, *map(types.unliteral, arguments)), keywords).as_method()

            imputils.lower_builtin(Template.key, row, types.VarArg(types.Any))(lambda *given: self.call(*given))
            templates[row] = Template
        return templates[row]
