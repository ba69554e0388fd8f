"""Find all the code that a policy's hooks could run, and all the values that compiling would freeze, and hash them.

Machine code is used again only under the same hash, so neither an edit nor a changed constant leaves it stale.
"""

import dis
import hashlib
import sysconfig
import types
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (int, float, complex, str, bytes, np.generic, types.NoneType)


def is_helper(value: Any, caller: types.FunctionType) -> bool:
    """Whether a global that `caller` uses is a function of the policy's author, to be compiled along with it."""
    if not isinstance(value, types.FunctionType):
        return False
    return value.__globals__ is caller.__globals__ or not value.__code__.co_filename.startswith(_LIBRARIES)


def function_of(member: Any) -> types.FunctionType | None:
    """The function behind a method or a property."""
    function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
    return function if isinstance(function, types.FunctionType) else None


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    """A function's code, and that of the functions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes_in(constant)


def names_in(code: types.CodeType) -> list[str]:
    """The attributes and global names that a function uses."""
    return [name for inner in codes_in(code) for name in inner.co_names]


def globals_of(function: types.FunctionType) -> dict[str, Any]:
    """What a function takes from its module, and from the functions around it."""
    code, known = function.__code__, function.__globals__
    values = {name: known[name] for name in sorted(_globals_used(code, "LOAD_GLOBAL") & known.keys())}
    return values | dict(zip(code.co_freevars, map(_contents, function.__closure__ or ())))


def reaches_shared_state(kind: type) -> bool:
    """Whether a policy could put on `self` something mutable that is not its own: a global, or a class attribute.

    That is the only way for compiled hooks to share state, since they can change nothing but what is on `self`.
    """
    sources = Sources()
    sources.follow(kind, {"__new__", "__init__", "__post_init__", "start"})
    for base in kind.__mro__:
        for name, value in vars(base).items():
            if not name.startswith(("__", "_abc_")) and not function_of(value):
                sources._describe(value, None, set(), ())
    return sources.changeable


class Sources:
    """Collects the code and values that some methods reach, for a `digest`.

    `names` has the names that each function met so far uses. `changeable` says whether any value met is mutable.
    """

    def __init__(self) -> None:
        self._facts: list[str] = []
        self.names: dict[types.FunctionType, set[str]] = {}
        # An object that is known only by its id is kept, so that no other takes that id.
        self.known_by_id: list[Any] = []
        self.changeable = False

    def follow(self, kind: type, names: set[str]) -> set[str]:
        """`names`, and every name that the class's methods of those names use in turn."""
        found, waiting = set(), sorted(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                for base in kind.__mro__:
                    if function := function_of(member := vars(base).get(name)):
                        self._facts.append(f"{base.__qualname__}.{name} {type(member).__name__}")
                        waiting += sorted(self._read(function))
        return found

    def digest(self, layout: str) -> str:
        return hashlib.sha256("\n".join([layout, *self._facts]).encode()).hexdigest()[:16]

    def _read(self, function: types.FunctionType) -> set[str]:
        """Note a function, and return the names that it and its helpers use."""
        if function not in self.names:
            code = function.__code__
            names = self.names[function] = set(names_in(code))
            self._facts += _instructions(code)
            self.changeable |= bool(_globals_used(code, "STORE_GLOBAL"))
            values = globals_of(function)
            values |= {"defaults": (function.__defaults__, *(function.__kwdefaults__ or {}).items())}
            for name, value in values.items():
                self._facts.append(f"{name} = {self._describe(value, function, names, ())}")
        return self.names[function]

    def _describe(self, value: Any, user: Any, names: set[str], within: tuple[Any, ...]) -> str:
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, tuple):
            parts = [self._describe(part, user, names, within) for part in value]
            return f"{getattr(value, '_fields', '')}{parts}"
        if isinstance(value, np.ndarray):
            self.changeable |= value.flags.writeable
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if is_helper(value, user):
            names |= self._read(value)
        elif isinstance(value, types.ModuleType | type) and value not in within:
            # What is reached through it is frozen as well, as in `settings.STEP` or `Base.on_tick`.
            owners = value.__mro__ if isinstance(value, type) else [value]
            used = [(name, vars(one)[name]) for one in owners for name in sorted(names) if name in vars(one)]
            parts = [self._describe(function_of(one) or one, user, names, (*within, value)) for _, one in used]
            return f"{value.__name__}{getattr(value, '_fields', '')}{[name for name, _ in used]}{parts}"
        elif hasattr(value, "py_func") or (not callable(value) and not hasattr(value, "__get__")):
            self.known_by_id.append(value)
            self.changeable |= not callable(value) and type(value).__module__ != "dataclasses"
            return f"id {id(value)}"
        return getattr(value, "__name__", type(value).__name__)


# Every run reads its policies' code again, and disassembling it would be most of a short run's time.
@lru_cache(maxsize=4096)
def _globals_used(code: types.CodeType, operation: str) -> set[str]:
    return {step.argval for own in codes_in(code) for step in dis.get_instructions(own) if step.opname == operation}


def _instructions(code: types.CodeType) -> Iterator[str]:
    for own in codes_in(code):
        yield f"{own.co_code.hex()} {own.co_exceptiontable.hex()} {own.co_names} {own.co_varnames} {own.co_argcount}"
        yield from (repr(constant) for constant in own.co_consts if not isinstance(constant, types.CodeType))


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None
