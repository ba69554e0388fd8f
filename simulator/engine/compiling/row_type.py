"""A Numba type for one row of a table that is stored by columns.

Compiled code reads `row.spend` as if the row were an object. As the table is stored by columns, a loop over its rows
can use vector instructions. Every cell is 8 bytes, and a value such as an array takes several columns.
"""

from collections.abc import Callable, Sequence
from ctypes import c_void_p, cast
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)
GENERATOR = types.NumPyRandomGeneratorType("generator")
# The addresses through which Numba draws from a NumPy generator.
_GENERATOR_WORDS = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")


class Member(Protocol):
    """What an attribute of a row stands for."""

    def type_in(self, row: "RowType") -> Any:
        """The attribute's Numba type."""

    def read(self, context: Any, builder: Any, row: "RowType", value: Any) -> Any:
        """Emit the code that reads it."""


# Types are pickled into Numba's cache, so they hold only a name, under which their members are looked up here.
_MEMBERS: dict[str, Callable[[str], Member]] = {}


class RowType(types.Type):
    """At run time, a row is the address of its first cell and the bytes from one column to the next."""

    @classmethod
    def define(cls, name: str, members: Callable[[str], Member]) -> "RowType":
        _MEMBERS[name] = members
        return cls(name)

    @classmethod
    def of_floats(cls, name: str, columns: Sequence[str]) -> "RowType":
        return cls.define(name, {one: Stored(types.float64, k, name) for k, one in enumerate(columns)}.__getitem__)

    def member(self, name: str) -> Member:
        return _MEMBERS[self.name](name)


@register_model(RowType)
class _RowModel(models.StructModel):
    def __init__(self, manager: Any, row: RowType) -> None:
        super().__init__(manager, row, [("address", types.voidptr), ("stride", types.int64)])


@dataclass(frozen=True)
class Stored:
    """A value in the columns from `column` on, of a table of some `family`."""

    type: Any
    column: int
    family: str

    def type_in(self, row: RowType) -> Any:
        return self.type

    def read(self, context: Any, builder: Any, row: RowType, value: Any) -> Any:
        columns = iter(range(self.column, 2**31))

        def cell(kind: Any) -> Any:
            pointer, tag = self._cell(builder, value, next(columns), kind)
            loaded = builder.load(pointer)
            loaded.set_metadata("tbaa", tag)
            return loaded

        return _assemble(context, builder, self.type, cell)

    def write(self, builder: Any, value: Any, number: Any) -> None:
        number = builder.zext(number, _WORD) if self.type == types.boolean else number
        pointer, tag = self._cell(builder, value, self.column, number.type)
        builder.store(number, pointer).set_metadata("tbaa", tag)

    def _cell(self, builder: Any, value: Any, column: int, kind: Any) -> tuple[Any, Any]:
        """A cell's address, and a tag that tells LLVM that no other column overlaps it, which it needs to vectorise."""
        offset = builder.mul(builder.extract_value(value, 1), _WORD(column))
        pointer = builder.bitcast(builder.gep(builder.extract_value(value, 0), [offset]), kind.as_pointer())
        add = builder.module.add_metadata
        node = add([f"{self.family} {column}", add(["columns"]), _WORD(0)])
        return pointer, add([node, node, _WORD(0)])


def words_of(value: Any) -> list[int]:
    """The cells for an array or a generator. Both stay where Python has them, and must outlive the table."""
    if isinstance(value, np.ndarray):
        return [value.ctypes.data, *value.shape, *value.strides]
    bits = value.bit_generator.ctypes
    return [
        cast(one, c_void_p).value or 0 for one in (bits.state, bits.next_uint64, bits.next_uint32, bits.next_double)
    ]


def _assemble(context: Any, builder: Any, kind: Any, cell: Callable[[Any], Any]) -> Any:
    """A value of the Numba type `kind`, from as many cells as it takes."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_assemble(context, builder, one, cell) for one in kind])
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(cell(_WORD), array.data.type)
        shape, strides = ([cell(_WORD) for _ in range(kind.ndim)] for _ in range(2))
        size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        return populate_array(array, data, shape, strides, size, None)._getvalue()
    if kind == GENERATOR:
        generator = context.make_helper(builder, kind)
        bits = context.make_helper(builder, context.data_model_manager[kind].get_member_fe_type("bit_generator"))
        for name in _GENERATOR_WORDS:
            setattr(bits, name, cell(_WORD))
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()
    if kind == types.boolean:
        return cgutils.is_not_null(builder, cell(_WORD))
    return cell(context.get_value_type(kind))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RowType

    def generic_resolve(self, row: RowType, name: str) -> Any:
        return row.member(name).type_in(row)


@imputils.lower_getattr_generic(RowType)
def _read(context: Any, builder: Any, row: RowType, value: Any, name: str) -> Any:
    return row.member(name).read(context, builder, row, value)


@imputils.lower_setattr_generic(RowType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    member = signature.args[0].member(name)
    # An array is assigned only after `+=` and the like, which have changed it in place.
    if not isinstance(member.type, types.Array):
        member.write(builder, *arguments)


@intrinsic
def row_at(typing: Any, row: Any, index: Any) -> Any:
    """The row that is `index` rows further on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, steps = arguments
        address = builder.gep(builder.extract_value(value, 0), [builder.mul(steps, _WORD(8))])
        return builder.insert_value(value, address, 0)

    return row(row, types.int64), emit
