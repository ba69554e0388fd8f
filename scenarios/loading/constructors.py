"""Build valuations, distributions of features and campaigns from a scenario's sections."""

from functools import lru_cache
from typing import Any

from equilibrium import Beta, Bump, Histogram, InputError, Linear, Logistic, Mixture, PiecewiseLinear, Uniform
from equilibrium.markets.distributions import Distribution
from equilibrium.markets.features import as_distribution
from scenarios.loading.schema import AdvertiserSpec, FeaturesSpec, ScenarioSpec, ValuationSpec, located
from simulator import Campaign

_VALUATIONS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "linear": (Linear, ("weights",), ("intercept",)),
    "logistic": (Logistic, ("weights",), ("intercept", "scale")),
    "bump": (Bump, ("centre", "width"), ("height",)),
}
_DISTRIBUTIONS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "uniform": (Uniform, ()),
    "histogram": (Histogram, ("edges", "weights")),
    "beta": (Beta, ("a", "b")),
    "mixture": (Mixture, ("components", "weights")),
    "independent": (lambda components: as_distribution(components), ("components",)),
}


def build_valuation(spec: ValuationSpec | None) -> Any:
    if spec is None:
        raise InputError("is missing")
    if spec.kind in _VALUATIONS:
        kind, needed, optional = _VALUATIONS[spec.kind]
        return kind(**spec.arguments("kind", needed, optional))
    if spec.left is None and spec.right is None:
        return PiecewiseLinear.through(**spec.arguments("kind", ("knots", "values")))
    if spec.values is not None:
        raise InputError("give either values, or left and right, not both")
    return PiecewiseLinear(**spec.arguments("kind", ("knots", "left", "right")))


def build_features(spec: FeaturesSpec) -> Distribution:
    kind, needed = _DISTRIBUTIONS[spec.distribution]
    arguments = spec.arguments("distribution", needed, ("dimensions",))
    dimensions = arguments.pop("dimensions", 1)
    if spec.components is not None:
        arguments["components"] = []
        for k, component in enumerate(spec.components):
            with located(f"components[{k}]"):
                arguments["components"].append(build_features(component))
    return as_distribution(kind(**arguments), dimensions)


def build_campaign(
    own: AdvertiserSpec, spec: ScenarioSpec, money: float, budgets: tuple[float, ...] | None
) -> Campaign:
    """Build one campaign. `money` scales its daily budget and top-ups, and `budgets` is given if periods differ."""
    return _campaign(
        start=own.start,
        stop=own.stop,
        daily_budget=None if own.daily_budget is None else own.daily_budget * money,
        top_ups=tuple((top_up.time, top_up.amount * money) for top_up in own.top_ups),
        report_delay=spec.report_delay if own.report_delay is None else own.report_delay,
        noise=spec.noise if own.noise is None else own.noise,
        target_cost=own.target_cost,
        budgets=budgets,
    )


# Most advertisers of a large market have the same settings, so the cache checks them only once.
_campaign = lru_cache(maxsize=256)(Campaign)
