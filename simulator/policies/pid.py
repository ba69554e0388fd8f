"""Proportional-integral-derivative (PID) control of the log multiplier."""

import math
from dataclasses import dataclass

from simulator.policies.cost_target import CostTarget
from simulator.policies.interface import Brief, Stage, Status, compiled_policy

# The default gains are tuned for this many ticks.
_USUAL_TICKS = 1000
# With fewer ticks than this, still larger gains would overshoot by more than they correct.
_FEWEST_TICKS = 10
# Few ticks leave no time to climb from `middle`, so the start moves up to this far towards `upper`, on a log scale.
_TOWARDS_UPPER = 0.8


class _Default(float):
    """A gain that the user did not set."""


_KP, _KI, _KD = _Default(0.02), _Default(0.001), _Default(0.0)


@compiled_policy
@dataclass
class Pid:
    """On each tick, log β = log β_0 + kp e + ki Σ e + kd Δe, where e is plan less spend, in ticks' worth of budget.

    Against windup, the sum stands still while the multiplier is at a limit and the gap pushes it further.
    If no gain is set, the gains and β_0 are fitted to the number of ticks. Gains that are set apply as they stand.
    """

    kp: float = _KP
    ki: float = _KI
    kd: float = _KD

    def start(self, brief: Brief) -> float:
        fitted = all(isinstance(gain, _Default) for gain in (self.kp, self.ki, self.kd))
        speed = _speed(brief) if fitted else 1.0
        # Scaled like this, the gains keep kp² / ki, and so the damping.
        self._kp, self._ki, self._kd = self.kp * speed, self.ki * speed**2, float(self.kd)
        first = brief.middle * (brief.upper / brief.middle) ** (_TOWARDS_UPPER * max(1 - 1 / speed, 0.0))
        self._per_tick, self._ticks, self._period = brief.budget / brief.ticks, brief.ticks, -1
        self._least, self._most = math.log(brief.lower / 2), math.log(brief.ceiling)
        self._base, self._gap = math.log(first), 0.0
        self._target = CostTarget(brief, brief.tick_length)
        return min(first, brief.target_cost)

    def on_plan(self, status: Status, stage: Stage) -> None:
        if stage.rate > 0:
            if 0 <= self._period < stage.period:
                self._per_tick, self._gap = status.budget / self._ticks, 0.0
            self._period = stage.period

    def on_tick(self, status: Status) -> float:
        gap = (status.planned - status.spend) / self._per_tick
        wanted = self._base + (self._kp + self._ki) * gap + self._kd * (gap - self._gap)
        allowed = min(max(wanted, self._least), self._most, math.log(self._target.cap(status)))
        if (wanted - allowed) * gap <= 0:
            self._base += self._ki * gap
        self._gap = gap
        return math.exp(allowed)


def _speed(brief: Brief) -> float:
    """Return the factor on the default kp for the ticks of a whole period.

    More ticks than usual get the same controller in continuous time. With fewer that would be unstable, so the factor
    grows only as the root of a tick's length.
    """
    period = float(brief.forecast.times[-1]) / len(brief.periods)
    ticks = round(period / brief.tick_length) if brief.tick_length else brief.ticks
    longer = _USUAL_TICKS / max(ticks, _FEWEST_TICKS)
    return min(longer, math.sqrt(longer))
