"""Bid shading: under first price, bid less than an impression is worth, by as much as the chance of winning allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from simulator.policies.interface import Brief, Stage, Status, compiled_policy
from simulator.policies.predictive import Predictive

# Each auction also says whether a bid that was higher by this much, on a log scale, would have won. A longer step
# would measure the slope with less noise, but too far from the bid.
_HIGHER = 0.1
# The log odds of winning are first taken to rise by this much with the log bid, and never by less or more than these.
_STEEPNESS, _FLATTEST, _STEEPEST = 3.0, 0.5, 50.0
# The prior variances of the log odds, and of their slopes.
_PRIOR_OF_ODDS, _PRIOR_OF_SLOPES = 25.0, 1.0
# Process noise: in a period's auctions, or this many if that is more, the variances grow by this share of the prior.
_FEWEST_AUCTIONS, _DRIFT = 10_000, 0.05
# An auction's result has at least this variance, so that a string of surprises moves the fit by bounded steps.
_LEAST_VARIANCE = 0.01
# Log odds are clipped to these when fitting and when bidding, so that nothing rounds to 0 or overflows.
_MOST_IN_FIT, _MOST_IN_BID = 20.0, 200.0
# The means of the logs move this share of the way to each new one.
_CENTRING = 0.01
# From a start below the answer, these bring a bid to within a part in a thousand.
_NEWTON_STEPS = 4


@compiled_policy
@dataclass(unsafe_hash=True)
class Shading:
    """Bid the b that maximises (k v − b) F(b), where k is paced as by `predictive`, and F is the chance of winning.

    F is logistic in log b and log v, and is fitted to each win and loss as it is reported. Where a winner does not pay
    its bid, nothing is shaded.
    """

    def start(self, brief: Brief) -> float:
        self.shades, self.model, self.pacer = brief.auction == "first-price", _WinModel(brief), Predictive()
        # To the pacer, which pays less than k v, this is an auction of the second price. A target caps the bid, not k.
        self.paced = self.pacer.start(
            replace(brief, auction="second-price", target_cost=math.inf) if self.shades else brief
        )
        self.target = brief.target_cost
        return min(self.paced, self.target)

    def on_plan(self, status: Status, stage: Stage) -> None:
        self.pacer.on_plan(status, stage)

    def on_impression(self, status: Status, value: float) -> float:
        self.paced = self.pacer.on_impression(status, value)
        return self._multiplier(value) if self._shading(value) else self.paced

    def on_win(self, status: Status, price: float, value: float) -> None:
        self.pacer.on_win(status, price, value)
        self.on_loss(status, 0.0, value)

    def on_loss(self, status: Status, price: float, value: float) -> None:
        """`price` was the bid to beat. After a win that is unknown, and 0 stands for it."""
        if self._shading(value):
            self.model.learn(self._multiplier(value) * value, value, price)

    def _multiplier(self, value: float) -> float:
        return min(self.model.best_bid(self.paced, value) / value, self.target)

    def _shading(self, value: float) -> bool:
        return self.shades and self.paced * value > 0


class _WinModel:
    """The log odds of winning, as `weights` of 1, the log bid and the log value, fitted by an extended Kalman filter.

    The logs are taken from their recent means, so that the weights are nearly independent in any money unit.
    """

    def __init__(self, brief: Brief) -> None:
        self.prior = np.array([_PRIOR_OF_ODDS, _PRIOR_OF_SLOPES, _PRIOR_OF_SLOPES])
        self.weights, self.covariance, self.gains = np.array([0, _STEEPNESS, 0]), np.diag(self.prior), np.zeros(3)
        self.drift = _DRIFT / max(brief.impressions, _FEWEST_AUCTIONS)
        self.log_bid, self.log_value, self.count = math.log(brief.mean_price), math.log(brief.mean_value), 0

    def best_bid(self, paced: float, value: float) -> float:
        """With s the steepness, the best bid is paced × value / (1 + (1 + odds) / s). Newton's method finds it."""
        steepness, worth = self.weights[1], paced * value
        at_worth = min(self._log_odds(math.log(worth) - self.log_bid, math.log(value) - self.log_value), _MOST_IN_BID)
        shade = max(math.log1p(1 / steepness), (at_worth - math.log(steepness)) / (1 + steepness))
        for _ in range(_NEWTON_STEPS):
            odds = math.exp(at_worth - steepness * shade)
            markup = 1 + (1 + odds) / steepness
            shade += (math.log(markup) - shade) / (1 + odds / markup)
        return worth * math.exp(-shade)

    def learn(self, bid: float, value: float, price: float) -> None:
        """Fit whether the bid won; and if it lost, whether a slightly higher one would have."""
        log_bid, log_value = math.log(bid) - self.log_bid, math.log(value) - self.log_value
        low = min(max(self._log_odds(log_bid, log_value), -_MOST_IN_FIT), _MOST_IN_FIT)
        chance, higher = 1 / (1 + math.exp(-low)), 1 / (1 + math.exp(-low - self.weights[1] * _HIGHER))
        self._update((1.0, log_bid, log_value), chance, bid >= price)
        if bid < price:
            # These are the derivatives, by the weights, of the log odds of so near a miss.
            near, lost = (higher - chance) / (1 - chance), 1 - chance
            slopes = lost, lost * log_bid + higher * _HIGHER / near, lost * log_value
            self._update(slopes, near, bid * math.exp(_HIGHER) >= price)
        self.count += 1
        step = max(1 / self.count, _CENTRING)
        self.weights[0] += step * (self.weights[1] * log_bid + self.weights[2] * log_value)
        self.log_bid, self.log_value = self.log_bid + step * log_bid, self.log_value + step * log_value

    def _update(self, slopes: tuple[float, float, float], chance: float, happened: bool) -> None:
        """Take in an event that was given a `chance`, whose log odds have these `slopes` by the weights."""
        covariance, variance, spread = self.covariance, max(chance * (1 - chance), _LEAST_VARIANCE), 0.0
        for i in range(3):
            self.gains[i] = covariance[i, 0] * slopes[0] + covariance[i, 1] * slopes[1] + covariance[i, 2] * slopes[2]
            spread += self.gains[i] * slopes[i]
        for i in range(3):
            self.weights[i] += self.gains[i] * (happened - chance) / (1 + variance * spread)
            for j in range(3):
                covariance[i, j] -= self.gains[i] * self.gains[j] * variance / (1 + variance * spread)
            covariance[i, i] += self.drift * self.prior[i]
        self.weights[1] = min(max(self.weights[1], _FLATTEST), _STEEPEST)

    def _log_odds(self, log_bid: float, log_value: float) -> float:
        return self.weights[0] + self.weights[1] * log_bid + self.weights[2] * log_value
