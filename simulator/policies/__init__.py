"""Pacing policies, one to a file, and the ways of naming them."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

from equilibrium import InputError
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from simulator.policies.adaptive import Adaptive
from simulator.policies.at_equilibrium import AtEquilibrium
from simulator.policies.auctionnet import AuctionNetHost, is_strategy
from simulator.policies.cost_target import CostTarget
from simulator.policies.fixed import Fixed
from simulator.policies.interface import (
    METHODS,
    Adapter,
    Bid,
    Brief,
    OnBatch,
    OnImpression,
    OnLoss,
    OnOutcome,
    OnPlan,
    OnTick,
    OnTraffic,
    OnWin,
    OwnTicks,
    Policy,
    PolicyError,
    Stage,
    Start,
    Status,
    compiled_policy,
)
from simulator.policies.mirror_descent import MirrorDescent
from simulator.policies.parameters import Configured, defaults_of, simple_attributes, spelt, split_parameters
from simulator.policies.pid import Pid
from simulator.policies.predictive import Predictive
from simulator.policies.sda import Sda
from simulator.policies.shading import Shading
from simulator.policies.spelling import check_spelling
from simulator.policies.throttle import Throttle
from simulator.policies.unpaced import Unpaced

__all__ = [
    "Bid",
    "Brief",
    "CostTarget",
    "OnBatch",
    "OnImpression",
    "OnLoss",
    "OnOutcome",
    "OnPlan",
    "OnTick",
    "OnTraffic",
    "OnWin",
    "OwnTicks",
    "Policy",
    "PolicyError",
    "Stage",
    "Start",
    "Status",
    "compiled_policy",
    "make_policy",
    "policy_names",
]

BUILT_IN: dict[str, Any] = {
    "sda": Sda,
    "equilibrium": AtEquilibrium,
    "unpaced": Unpaced,
    "fixed": Fixed,
    "adaptive": Adaptive,
    "mirror-descent": MirrorDescent,
    "pid": Pid,
    "throttle": Throttle,
    "predictive": Predictive,
    "shading": Shading,
}
_NAMES = {kind: name for name, kind in BUILT_IN.items()}


@checked
def make_policy(name: str, /, **parameters: Any) -> Any:
    """A built-in policy with some of its parameters set, here or in brackets after its name."""
    name, written = split_parameters(name) if isinstance(name, str) else (name, {})
    kind, parameters = BUILT_IN[checks.choice("policy", name, BUILT_IN)], written | parameters
    defaults = {field.name: field.default for field in fields(kind)}
    for key, value in parameters.items():
        if key not in defaults:
            hint = checks.suggest(key, defaults) if defaults else "it has none"
            raise InputError(f"policy {name!r} has no parameter {key!r}; {hint}")
        if isinstance(defaults[key], float):
            parameters[key] = checks.number(key, value)
    return kind(**parameters)


def parameters_of(policy: Any) -> dict[str, Any]:
    """A policy's parameters, as they stand."""
    if isinstance(policy, Configured):
        return defaults_of(policy.kind) | policy.parameters
    policy = make_policy(policy) if isinstance(policy, str) else policy
    if type(policy) in _NAMES:
        return {one.name: getattr(policy, one.name) for one in fields(policy)}
    return defaults_of(policy) if isinstance(policy, type) else simple_attributes(policy)


def with_parameters(policy: Any, parameters: Mapping[str, Any]) -> Any:
    """A policy like this one, with some parameters changed. A user's object that is no dataclass has them assigned."""
    policy = make_policy(policy) if isinstance(policy, str) else policy
    if type(policy) in _NAMES:
        kept = {one.name: own for one in fields(policy) if (own := getattr(policy, one.name)) is not one.default}
        return make_policy(_NAMES[type(policy)], **kept | dict(parameters))
    known, kind = parameters_of(policy), policy.kind if isinstance(policy, Configured) else policy
    if not (isinstance(kind, type) and inspect.getfullargspec(kind).varkw):
        for key in parameters.keys() - known.keys():
            hint = checks.suggest(key, known) if known else "it has none"
            raise InputError(f"policy {describe(kind)} has no parameter {key!r}; {hint}")
    if isinstance(kind, type):
        return Configured(kind, ({} if kind is policy else policy.parameters) | dict(parameters))
    if is_dataclass(policy) and parameters.keys() <= {one.name for one in fields(policy) if one.init}:
        return replace(policy, **parameters)  # type: ignore[type-var]
    changed = copy.deepcopy(policy)
    for name, value in parameters.items():
        object.__setattr__(changed, name, value)
    return changed


def policy_names() -> list[str]:
    """The names of the built-in policies."""
    return list(BUILT_IN)


def describe(policy: Any) -> str:
    """A policy's name, with any parameters that were set by name, if they differ from a built-in's defaults."""
    if isinstance(policy, Configured):
        return spelt(policy.kind.__name__, policy.parameters)
    if isinstance(policy, str | type):
        return policy if isinstance(policy, str) else policy.__name__
    if type(policy) not in _NAMES:
        return type(policy.strategy if isinstance(policy, Adapter) else policy).__name__
    # A default of a type of its own, as `pid`'s gains have, does not mean the same as that number when it is set.
    changed = [
        f"{one.name}={own}"
        for one in fields(policy)
        if (own := getattr(policy, one.name)) != one.default or type(one.default) not in (float, type(own))
    ]
    return _NAMES[type(policy)] + (f"({', '.join(changed)})" if changed else "")


def for_each(given: Any, names: Sequence[str], argument: str = "policy") -> Sequence[Any]:
    """Each advertiser's policy, as it was given. Those that a mapping leaves out use "sda"."""
    if isinstance(given, Mapping):
        for name in given:
            checks.choice(f"{argument}: advertiser", name, names)
        given = [given.get(name, "sda") for name in names]
    elif not isinstance(given, list | tuple):
        given = [given] * len(names)
    if len(given) != len(names):
        raise InputError(f"{argument}: expected one for all, or one for each of {len(names)} advertisers")
    return given


def policies_for(given: Any, names: Sequence[str]) -> list[Any]:
    """A policy object of its own for each advertiser."""
    given = for_each(given, names)
    makers = {key: _maker(policy) for key, policy in {id(policy): policy for policy in given}.items()}
    made = []
    for policy, name in zip(given, names):
        try:
            made.append(makers[id(policy)]())
        except Exception as error:
            where = f"policy {describe(policy)}, advertiser {name!r}, hour 0"
            raise PolicyError(f"{where}: creating it raised {type(error).__name__}: {error}") from error
    kinds = {type(policy): policy for policy in made if type(policy) not in _NAMES}
    hosted = {kind for kind, policy in kinds.items() if is_strategy(policy)}
    for kind in (kind for kind in kinds if kind not in hosted):
        check_spelling(kind)
        if not any(hasattr(kinds[kind], hook) for hook in METHODS):
            raise PolicyError(f"policy {kind.__name__}: it needs a method such as start, on_tick or on_impression")
    return [AuctionNetHost(policy) if type(policy) in hosted else policy for policy in made]


def _maker(policy: Any) -> Callable[[], Any]:
    """A function that makes a fresh copy of a policy. A built-in one is made from its parameters, which is quicker."""
    if isinstance(policy, str):
        return BUILT_IN.get(policy) or _maker(make_policy(policy))
    if type(policy) in _NAMES:
        kind: Any = type(policy)
        return partial(kind, **parameters_of(policy))
    return policy if isinstance(policy, type | Configured) else partial(copy.deepcopy, policy)
