"""Keeping to a target cost, for any policy that sets a multiplier."""

import math

from equilibrium.support.arguments import checked
from simulator.policies.interface import Brief, Status

# The cushion in `CostTarget` has this share of spend, so about as much of a binding target is left unused.
_SHARE = 0.01
# It also holds this many average wins, so that one dear win cannot use up the slack.
_WINS = 3.0
# And it holds the spend of this many lags, which keeps the cap from swinging when it acts on old news.
_LAGS = 2.0
# Any multiplier below the target gains slack. A far lower one would win nothing, and gain none.
_LEAST = 0.5


@checked
class CostTarget:
    """The highest multiplier at which spend should stay within `target_cost` times value, in each period.

    A winner never pays more than its bid, so the target itself is always safe, and under first price it is the cap.
    Otherwise wins leave slack = target × value - spend, and the cap is target × (1 + slack / cushion). That settles
    where new wins cost the target on average. `lag` is the hours between the policy's looks at the cap.
    Without a brief there is no target.
    """

    target, fixed = math.inf, True

    def __init__(self, brief: Brief | None = None, lag: float = 0.0) -> None:
        if brief:
            self.target, self.lag = brief.target_cost, lag + brief.report_delay
            self.fixed = brief.auction == "first-price" or self.target == math.inf
            self.start, self.periods, self.period = brief.start, brief.periods, 0

    def cap(self, status: Status) -> float:
        if self.fixed or status.value <= 0:
            return self.target
        while self.period + 1 < len(self.periods) and self.periods[self.period + 1] <= status.time:
            self.period += 1
        known_hours = status.time - max(self.start, self.periods[self.period]) - self.lag
        if self.lag and known_hours <= 0:
            return self.target
        lags = _LAGS * self.lag / known_hours if self.lag else 0.0
        slack = 1 - status.spend / status.value / self.target
        return self.target * max(1 + slack / (_SHARE + _WINS / status.wins + lags), _LEAST)
