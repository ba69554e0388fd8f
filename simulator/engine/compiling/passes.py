"""Two passes that are added to Numba's compiler, so that a method means what it does in Python, or is refused."""

import dis
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import TypingError
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import NopythonTypeInference
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic

from simulator.engine.compiling.bid_type import make_bid
from simulator.engine.compiling.row_type import RowType, Stored
from simulator.engine.compiling.state import NUMBERS
from simulator.engine.compiling.typed_rules import RECURSION, fault_in
from simulator.policies.interface import Bid
from simulator.policies.sources import function_of, is_helper, names_in
from simulator.policies.subset import OutsideSubset, check_code

# Numba checks no index that goes through these attributes of an array.
_UNCHECKED = ("flat", "ctypes", "itemset")


class Pipeline(CompilerBase):
    """A subclass is made for each `MethodCompiler`, and names it in `methods`."""

    methods: Any

    def define_pipelines(self) -> list[Any]:
        self.state.methods = self.methods
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ReplaceGlobals, InlineClosureLikes)
        passes.add_pass_after(_CheckTypes, NopythonTypeInference)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: FunctionType) -> Any:
        self.methods.under_way.append(function)
        try:
            if function in self.methods.under_way[:-1]:
                raise OutsideSubset(function.__code__.co_filename, function.__code__.co_firstlineno, RECURSION)
            check_code(function)
            return super().compile_extra(function)
        except OutsideSubset as outside:
            self.methods.outside = outside
            raise
        except Exception as error:
            self.methods.failures.append((function, error))
            raise
        finally:
            self.methods.under_way.pop()


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceGlobals(FunctionPass):
    """Put compiled forms in the place of helper functions, base classes, `super` and `Bid`."""

    _name = "pacelab_replace_globals"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        function, supers = state.func_id.func, set()
        for step in dis.get_instructions(function):
            if step.opname == "STORE_DEREF" and step.argval in function.__code__.co_freevars:
                line = ir.Loc(function.__code__.co_filename, step.positions and step.positions.lineno)
                raise TypingError(f"{step.argval} is outside the policy, and cannot be changed", line)
        assignments = list(_statements(state, ir.Assign))
        own = [one.target for one in assignments if isinstance(one.value, ir.Arg) and not one.value.index]
        for one in assignments:
            if isinstance(one.value, ir.Global | ir.FreeVar):
                if one.value.value is super:
                    supers.add(one.target.name)
                if made := _compiled_form(one.value.value, function, state.methods):
                    one.value = ir.Global(one.value.name, made, one.loc)
            elif isinstance(one.value, ir.Expr) and one.value.op == "call" and one.value.func.name in supers:
                one.value.args = own
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        state.typingctx.refresh()
        return True


def _compiled_form(value: Any, user: FunctionType, methods: Any) -> Any:
    if value is Bid:
        return make_bid
    if value is super and "__class__" in user.__code__.co_freevars:
        defining = (user.__closure__ or ())[user.__code__.co_freevars.index("__class__")].cell_contents

        @intrinsic
        def as_super(typing: Any, row: Any) -> Any:
            above = methods.row_type(methods.layouts[row], defining)
            return above(row), lambda context, builder, signature, arguments: arguments[0]

        return as_super
    if isinstance(value, type) and any(value in layout.kind.__mro__[:-1] for layout in methods.layouts.values()):
        namespace = ModuleType(value.__name__)
        for name in filter(lambda name: hasattr(value, name), names_in(user.__code__)):
            function = function_of(member := getattr(value, name))
            setattr(namespace, name, methods.compiled(function) if function else member)
        return namespace
    return methods.compiled(value) if is_helper(value, user) else None


@register_pass(mutates_CFG=False, analysis_only=True)
class _CheckTypes(FunctionPass):
    """Numba would round a fraction that is stored in a whole number. Ask for a wider column instead.

    Then hold the function to those rules of the subset that depend on types.
    """

    _name = "pacelab_check_types"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for one in _statements(state, ir.Assign):
            unchecked = isinstance(read := one.value, ir.Expr) and read.op == "getattr" and read.attr in _UNCHECKED
            if unchecked and isinstance(state.typemap[read.value.name], types.Array):
                raise TypingError(f"an array's {read.attr} does not check its bounds; index the array", one.loc)
        narrow = {}
        for one in _statements(state, ir.SetAttr):
            if isinstance(row := state.typemap[one.target.name], RowType):
                place = f"{state.methods.layouts[row].path}.{one.attr}"
                if wider := _check_assignment(state, one, row.member(one.attr), place):
                    narrow[place] = wider
        if narrow:
            state.methods.wider |= narrow
            raise TypingError(f"{', '.join(narrow)} must be widened")
        for one in _statements(state, ir.Assign | ir.SetAttr):
            if cause := fault_in(state, one):
                state.methods.outside = OutsideSubset(one.loc.filename, one.loc.line, cause)
                raise TypingError(cause)
        return False


def _check_assignment(state: Any, assignment: Any, member: Any, place: str) -> Any:
    """The type to which the attribute must be widened to hold the value, if any."""
    held, given = member.type if isinstance(member, Stored) else None, state.typemap[assignment.value.name]
    if held in NUMBERS and isinstance(given, kinds := (types.Boolean, types.Integer, types.Float)):
        needed = next(k for k, kind in enumerate(kinds) if isinstance(given, kind))
        return NUMBERS[needed] if needed > NUMBERS.index(held) else None
    if isinstance(held, types.Array):
        source = state.func_ir.get_definition(assignment.value)
        if isinstance(source, ir.Expr) and source.op == "inplace_binop":
            changed = state.func_ir.get_definition(source.lhs)
            if isinstance(changed, ir.Expr) and changed.op == "getattr" and changed.attr == assignment.attr:
                return None
        raise TypingError(
            f"{place} is an array, which can only change in place, as in {place}[:] = ...", assignment.loc
        )
    raise TypingError(f"{place} can be assigned only if it starts as a number, and stays one", assignment.loc)


def _statements(state: Any, kind: Any) -> Iterator[Any]:
    return (one for block in state.func_ir.blocks.values() for one in block.find_insts(kind))
