"""Pack a policy for a worker, with a key that changes when its parameters or its code do."""

import hashlib
import io
import pickle
import sys
import threading
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from numba.extending import is_jitted

from equilibrium import InputError
from equilibrium.support.arguments import PACKAGES
from scenarios.analysis.parallel import users_classes
from scenarios.sweeps.code_version import digest
from scenarios.sweeps.local_modules import Source, import_from_text, is_installed, reachable_source
from simulator import make_policy
from simulator.policies.sources import names_in

# The threads of a Dask worker share its modules.
_importing = threading.Lock()
# What Python itself writes into a class, some of it only once the class has been used.
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


@dataclass(frozen=True, eq=False)
class PackedPolicy:
    """A pickled policy, with the `sources` of the local modules that a worker needs to unpickle and run it."""

    label: str
    key: str
    pickled: bytes
    sources: dict[str, Source]

    @classmethod
    def of(cls, label: str, policy: Any) -> "PackedPolicy":
        policy = make_policy(policy) if isinstance(policy, str) else policy
        # A policy that comes from an installed package goes stale with that package's source.
        homes = {kind.__module__.partition(".")[0] for kind in users_classes(policy)}
        homes -= {*PACKAGES, *sys.stdlib_module_names}
        try:
            pickled = cloudpickle.dumps(policy)
            (fingerprinter := _Fingerprinter(written := io.BytesIO())).dump(policy)
            sources, texts = reachable_source(fingerprinter.modules, fingerprinter.names, homes)
        except Exception as error:
            raise InputError(f"policy {label}: cannot be sent to workers: {type(error).__name__}: {error}") from error
        key = digest([hashlib.sha256(written.getvalue()).hexdigest(), texts])
        return cls(label, key, pickled, {name: source for name, source in sources.items() if not is_installed(name)})

    def unpack(self) -> Any:
        try:
            with _importing:
                import_from_text(self.sources)
                return pickle.loads(self.pickled)
        except Exception as error:
            raise InputError(f"policy {self.label}: a worker cannot load it: {type(error).__name__}: {error}") from None


class _Fingerprinter(cloudpickle.Pickler):
    """Pickles a policy for hashing, and notes the `modules` and `names` that it refers to.

    An ordinary pickle of the same policy differs from one process to the next; this one does not, and cannot be loaded.
    Code that cannot be imported, as in a script or a notebook, is written out as bytecode without line numbers.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()
        self.names: set[str] = set()

    def persistent_id(self, part: Any) -> bytes | None:
        """Pickle would write equal strings differently if they are one object, and sets in no fixed order."""
        if type(part) in (set, frozenset) and all(isinstance(item, str) for item in part):
            return repr(sorted(part)).encode()
        return part.encode(errors="surrogatepass") if type(part) is str else None

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, ModuleType):
            self.modules.add(part.__name__)
            return str, (part.__name__,)
        if isinstance(part, CodeType):
            self.names.update(part.co_names)
            return tuple, (part.co_code, part.co_consts, part.co_names)
        if is_jitted(part):
            return tuple, (part.py_func,)
        if not isinstance(part, type | FunctionType):
            return super().reducer_override(part)
        if _importable(part):
            self.modules.add(part.__module__)
            self.names.update(part.__qualname__.split("."))
            return NotImplemented
        if part.__module__ == "builtins":
            return str, (part.__qualname__,)
        # The contents come third, as state, since they may lead back to `part`.
        if isinstance(part, type):
            own = {name: value for name, value in vars(part).items() if name not in _BOOKKEEPING}
            return str, (part.__qualname__,), (part.__bases__, own)
        names = names_in(part.__code__)
        self.modules.update(name for name in names if name in sys.modules)
        cells = [cell.cell_contents for cell in part.__closure__ or ()]
        used = {name: part.__globals__[name] for name in names if name in part.__globals__}
        return str, (part.__qualname__,), (part.__code__, part.__defaults__, part.__kwdefaults__, cells, used)


def _importable(part: Any) -> bool:
    found = None if part.__module__ == "__main__" else sys.modules.get(part.__module__)
    for name in part.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is part
