"""The rules of the compiled subset that depend on types, and so are checked once Numba has inferred those."""

import operator
from typing import Any

from numba import types
from numba.core import ir

RECURSION = "a compiled function cannot call itself safely; write a loop"


def fault_in(state: Any, statement: Any) -> str | None:
    """Why an assignment could mean something else in compiled code, and the way round."""
    made = state.typemap[statement.target.name]
    if isinstance(statement, ir.SetAttr):
        layout = state.methods.layouts.get(made)
        return layout and layout.unassignable and f"{layout.path} {layout.unassignable}"
    if isinstance(made, types.RecursiveCall):
        return RECURSION
    if isinstance(made, types.Set | types.DictType) or (isinstance(made, types.List) and made.dtype != types.float64):
        return "compiled code has only lists of floats; write [0.0] for [0], or use a tuple or a NumPy array"
    if getattr(made, "dtype", made) == types.float32:
        return "compiled code would mix these floats with ones of 64 bits; make the array float64"
    if not isinstance(value := statement.value, ir.Expr):
        return None
    if value.op == "phi" and any(one is ir.UNDEFINED for one in value.incoming_values):
        return f"{statement.target.unversioned_name} may be read before it is set; give it a first value"
    if value.op == "call":
        called = getattr(state.typemap[value.func.name], "typing_key", None)
        return _of_operation(called, [state.typemap[one.name] for one in value.list_vars()[1:]], made)
    if (
        value.op == "inplace_binop"
        and isinstance(made, types.Array)
        and _base(state, value.lhs) == _base(state, value.rhs)
    ):
        return "an array is updated from a view of itself; use a copy() of the view"
    if value.op in ("unary", "binop", "inplace_binop"):
        operands = [state.typemap[one.name] for one in value.list_vars()]
        if any(isinstance(one, types.Integer) and one.bitwidth < 32 for one in operands):
            return "such short whole numbers overflow otherwise in compiled code; make the array int64"
        return _of_operation(value.immutable_fn if value.op == "inplace_binop" else value.fn, operands, made)
    return None


def _of_operation(called: Any, operands: list[Any], made: Any) -> str | None:
    if called is round and len(operands) > 1:
        return "compiled code rounds halves otherwise; write round(100 * x) / 100 for round(x, 2)"
    whole_power = called in (pow, operator.pow) and isinstance(made, types.Integer)
    if whole_power and getattr(operands[-1], "literal_value", -1) < 0:
        return "a power of whole numbers stays whole in compiled code; write 10.0 ** n for 10 ** n"
    if called in (operator.invert, operator.add) and all(isinstance(one, types.Boolean) for one in operands):
        return "Python and NumPy disagree on such truth values; write 'not a', or int(a) + int(b)"
    return None


def _base(state: Any, array: Any) -> Any:
    """What an array is a view of: an attribute of the policy by its path, or else a variable."""
    made = state.func_ir._definitions.get(array.name, [None])[0]
    if isinstance(made, ir.Var):
        return _base(state, made)
    if isinstance(made, ir.Expr) and made.op in ("getitem", "static_getitem", "getattr"):
        viewed = isinstance(state.typemap[made.value.name], types.Array) or made.op != "getattr"
        return _base(state, made.value) if viewed else (_base(state, made.value), made.attr)
    return array.name
