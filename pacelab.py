"""An ad-market simulator that knows the right answer.

This module hands on the public names of `equilibrium`, `simulator` and `scenarios`. Each package is imported when one
of its names is first used, so that `python -m pacelab`, which is the `pacelab` command, starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from equilibrium import *  # noqa: F403
    from scenarios import *  # noqa: F403
    from simulator import *  # noqa: F403
    from simulator.gym import AgentPolicy, BiddingEnv  # noqa: F401

_PACKAGES = ("equilibrium", "simulator", "scenarios")
# These need the extra "rl", so `from pacelab import *` leaves them out.
_GYM = ("AgentPolicy", "BiddingEnv")


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    if name in _GYM:
        return getattr(importlib.import_module("simulator.gym"), name)
    for package in map(importlib.import_module, () if name.startswith("_") else _PACKAGES):
        if name in package.__all__:
            return getattr(package, name)
    raise AttributeError(f"module 'pacelab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(name for package in map(importlib.import_module, _PACKAGES) for name in package.__all__)


if __name__ == "__main__":
    from scenarios.cli import main

    main()
