"""One advertiser's campaign as a Gymnasium environment, and a trained agent as an ordinary policy."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from equilibrium import InputError, Market, PiecewiseLinear
from equilibrium.markets.auction import Auction
from equilibrium.support import checks
from simulator.policies import AtEquilibrium, Brief, Status, policies_for
from simulator.policies.at_equilibrium import EquilibriumBids
from simulator.reference import solve_reference
from simulator.run import Run
from simulator.setting.conditions import Conditions
from simulator.simulation import Simulation

try:
    import gymnasium
    from gymnasium.envs.registration import EnvSpec
except ImportError:
    raise ImportError("simulator.gym needs Gymnasium: install pacelab's extra 'rl'", name="gymnasium") from None

__all__ = ["OBSERVATIONS", "AgentPolicy", "BiddingEnv"]

Vector = NDArray[np.float32]
OBSERVATIONS = ("time_left", "money_left", "behind_plan", "spend_rate", "last_action", "over_target")
# Actions reach this many times `Brief.upper`, since a winner who pays the next bid may need more than that bound. Going
# up to `Brief.ceiling` would leave most actions useless.
_ABOVE_UPPER = 16.0
_ID, _ENTRY_POINT = "pacelab/Bidding-v0", "simulator.gym:BiddingEnv"
_SMALL_MARKET = Market([150, 250, 200], PiecewiseLinear.through([0, 1], [[5, 0], [0, 5], [3, 3]]), 20_000)

if _ID not in gymnasium.registry:
    gymnasium.register(_ID, _ENTRY_POINT)


class _Seat:
    """Turns an advertiser's statuses into observations, and actions into its multipliers."""

    def __init__(self, brief: Brief) -> None:
        self.brief, self.low, self.high = brief, brief.lower / 2, min(brief.ceiling, _ABOVE_UPPER * brief.upper)
        self._before = (-1, 0.0, 0.0)

    def multiplier(self, action: ArrayLike) -> float:
        try:
            number = np.asarray(action, float).item()
        except (TypeError, ValueError):
            number = math.nan
        if math.isnan(number):
            raise InputError(f"action: expected one number from -1 to 1, not {action!r:.60}")
        return self.high * (self.low / self.high) ** ((1 - min(max(number, -1.0), 1.0)) / 2)

    def action(self, multiplier: float) -> float:
        return 1 - 2 * math.log(multiplier / self.high) / math.log(self.low / self.high)

    def first_observation(self) -> Vector:
        return np.array([1, 1, 0, 0, 0, 0], np.float32)

    def observation(self, status: Status) -> Vector:
        brief = self.brief
        period = int(brief.periods.searchsorted(status.time, side="right")) - 1
        start = max(brief.start, brief.periods[period])
        stop = min(brief.stop, brief.periods[period + 1]) if period + 1 < len(brief.periods) else brief.stop
        _, spend, planned = self._before if self._before[0] in (-1, period) else (period, 0.0, 0.0)
        self._before = period, status.spend, status.planned
        spent, meant, allowed = status.spend - spend, status.planned - planned, brief.target_cost * status.value
        figures = (
            max(_share(stop - status.time, stop - start), 0.0),
            max(_share(status.budget - status.spend, status.budget), 0.0),
            _share(status.planned - status.spend, status.budget),
            _share(spent - meant, spent + meant),
            self.action(status.multiplier),
            _share(status.spend - allowed, allowed) if allowed < math.inf else 0.0,
        )
        return np.clip(figures, -1, 1).astype(np.float32)


def _share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0


class BiddingEnv(gymnasium.Env[Vector, Vector]):
    """The agent sets the multiplier of `advertiser` at the start of its campaign and at each tick during it.

    `rivals` is the others' policy, as `simulate` takes it. An action from -1 to 1 stands for a multiplier on a log
    scale. An observation holds the `OBSERVATIONS`, each from -1 to 1, and the reward is the utility won in the step.
    The last `info` has the `optimum`: the utility of the best bundle in hindsight that keeps all its limits. `run`
    then holds the whole `Run`. By default the agent is the first advertiser, of a small market of three.
    """

    def __init__(
        self,
        market: Market = _SMALL_MARKET,
        advertiser: str | None = None,
        rivals: Any = "sda",
        auction: Auction | str = "first-price",
        conditions: Conditions | None = None,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode: there is nothing to render, so expected None, not {render_mode!r}")
        advertiser = market.names[0] if advertiser is None else advertiser
        self._place = market.names.index(checks.choice("advertiser", advertiser, market.names))
        policies = policies_for(rivals, market.names)
        policies[self._place] = "fixed"
        setting: dict[str, Any] = {"auction": auction, "conditions": conditions}
        arguments = {"market": market, "advertiser": advertiser, "rivals": rivals, **setting}
        self.spec = EnvSpec(_ID, _ENTRY_POINT, kwargs=arguments)
        if any(isinstance(policy, AtEquilibrium) for policy in policies):
            setting["equilibrium_multipliers"] = EquilibriumBids.of(solve_reference(market, auction, conditions))
        self._market, self._policies, self._setting = market, policies, setting

        self._seed: checks.Seed = 0
        self._multipliers: list[float] | None = None
        brief, ticks = self._simulation.briefs[self._place], self._simulation.ticks
        if not brief.lower:
            raise InputError(f"advertiser: {advertiser!r} has no budget or values nothing, so it has nothing to learn")
        self._seat, self._ticks = _Seat(brief), ticks[(brief.start < ticks) & (ticks < brief.stop)].tolist()
        self._utility = 0.0
        self.run: Run | None = None
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (1,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-1.0, 1.0, (len(OBSERVATIONS),), np.float32)

    def multiplier_for(self, action: ArrayLike) -> float:
        """Return the multiplier that an action stands for. An action beyond -1 or 1 counts as that end."""
        return self._seat.multiplier(action)

    def action_for(self, multiplier: float) -> Vector:
        """Return the action that stands for a multiplier, to the precision of 32 bits."""
        low, high = self._seat.low, self._seat.high
        action = np.array([self._seat.action(checks.number("multiplier", multiplier, positive=True))], np.float32)
        if not self.action_space.contains(action):
            raise InputError(f"multiplier: actions reach from {low:g} to {high:g}, not to {multiplier:g}")
        return action

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """Start a run. With a `seed`, it meets the impressions of `simulate` under that seed."""
        super().reset(seed=seed)
        self._seed = copy.deepcopy(self.np_random) if seed is None else seed
        self._simulation = self._open(self.np_random if seed is None else seed)
        self._seat = _Seat(self._simulation.briefs[self._place])
        self._multipliers, self._utility, self.run = [], 0.0, None
        return self._seat.first_observation(), {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if self._multipliers is None or self.run is not None:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        simulation, place, brief = self._simulation, self._place, self._seat.brief
        self._play(simulation, len(self._multipliers), multiplier := self.multiplier_for(action))
        self._multipliers.append(multiplier)
        observation = self._seat.observation(simulation.status(place))
        if len(self._multipliers) > len(self._ticks):
            self.run = simulation.finish()
        totals = self.run or simulation.totals()
        spend, value = float(totals.spend[place]), float(totals.value[place])
        before, self._utility = self._utility, value - brief.quasilinear * spend
        info = {"multiplier": multiplier, "spend": spend, "value": value, "utility": self._utility}
        if self.run is not None and self.run.optimum is not None:
            info["optimum"] = float(self.run.optimum[place])
        return observation, self._utility - before, self.run is not None, False, info

    def __getstate__(self) -> dict[str, Any]:
        """A run in progress cannot be copied, so a copy plays the episode again when it needs it."""
        return {name: value for name, value in vars(self).items() if name != "_simulation"}

    @cached_property
    def _simulation(self) -> Simulation:
        simulation = self._open(copy.deepcopy(self._seed))
        for step, multiplier in enumerate(self._multipliers or ()):
            self._play(simulation, step, multiplier)
            # On a large sparse table this brings policies up to date, which changes their rounding.
            simulation.totals()
        return simulation

    def _play(self, simulation: Simulation, step: int, multiplier: float) -> None:
        simulation.set_bid(self._place, multiplier)
        simulation.advance(self._ticks[step] if step < len(self._ticks) else self._seat.brief.stop)

    def _open(self, rng: checks.Seed) -> Simulation:
        return Simulation(self._market, self._policies, rng, regret=True, **self._setting)


class AgentPolicy:
    """A policy that asks `agent`, a function from an observation to an action, just as `BiddingEnv` would."""

    def __init__(self, agent: Callable[[Vector], ArrayLike]) -> None:
        self.agent = agent

    def start(self, brief: Brief) -> float:
        self._seat = _Seat(brief)
        return self._seat.multiplier(self.agent(self._seat.first_observation()))

    def on_tick(self, status: Status) -> float:
        return self._seat.multiplier(self.agent(self._seat.observation(status)))
