"""The model behind `predictive`: how spend has followed the multiplier lately, in the long run, and by time of day."""

import math

import numpy as np

from simulator.policies.interface import Brief, Status
from simulator.setting.conditions import DAY

# Over a wide range, spend grows as about this power of the multiplier: 1 to 4 on logs, and more among rivals.
_ELASTICITY = 3.0
# Long-run sums span this many stages, so that one with few wins leans on those before it.
_MEMORY = 3.0
# Unreported spend is predicted at no more than e² times the reported rate, since spend saturates.
_WORST_RISE = 2.0
# Recent sums span this many wins at first, to react quickly, and grow with the root of a stage's wins, to cut noise.
_FEWEST_WINS, _WINS_PER_ROOT = 2.0, 0.35
# They span at least this share of a delay, and little more, since older reports would add to the lag.
_SHARE_OF_DELAY = 0.2
# They span at most this share of the run, so that an advertiser who can afford very few wins still learns.
_SHARE_OF_RUN = 0.1
# The history keeps this many records for each report delay, and the pattern has a part for each hour of a day.
_RECORDS, _PARTS = 16, 24
# Each day multiplies the weight of earlier days by this, so the pattern follows about the last three.
_DAILY_DECAY = 0.7
# Each part starts with this many wins at the usual rate, so that a few lucky ones make no pattern.
_USUAL_WINS = 10.0
# After a day of fewer wins than this, the weights would be too near 1 to be worth using.
_WINS_FOR_PATTERN = 20.0
# Trust in the pattern starts at a half. That prior weighs as much as a few hours predicted to be 50% off the usual.
_FIRST_TRUST, _FIRST_EVIDENCE = 0.5, 0.1
# A part's columns. Usual cost is its day's cost shared out by exposure, and excess is cost over usual cost, less 1.
_COUNT_TODAY, _COST_TODAY, _EXPOSURE_TODAY, _COUNT, _COST, _USUAL, _EXCESS = range(7)


class SpendModel:
    """Exponentially weighted sums over the reported impressions, each counted at the pattern's weight for its hour.

    The recent sums are `weight`, `cost`, `value` and `levels`, which fade within a `window`. The long-run sums are
    `spent`, `bids` (on wins) and `exposure`, which fade over a few stages. An impression's exposure is β³, and its
    expected cost is taken to be in proportion to that.
    """

    def __init__(self, brief: Brief) -> None:
        self.history, self.pattern = _BidHistory(brief.report_delay), _DailyPattern(brief)
        self.plan, self.stage_impressions, self.longest = 0.0, 0.0, _SHARE_OF_RUN * brief.total_impressions
        # A prior of one win, at the price `guess`, is added to those that are reported.
        self.guess, self.paid, self.wins, self.fresh_cost, self.fresh_value = brief.mean_price, 0.0, 1.0, 0.0, 0.0
        self.weight, self.cost, self.value, self.levels = 0.0, 0.0, 0.0, 0.0
        self.spent, self.bids, self.exposure, self.first_level = 0.0, 0.0, 0.0, 0.0

    def hear(self, price: float, value: float) -> None:
        self.paid += price
        self.wins += 1
        self.fresh_cost += price
        self.fresh_value += value

    def absorb(self, time: float, informative: bool) -> None:
        """Take in the impressions that were reported on since the last call, if they are `informative`."""
        count, hour = self.history.newly_heard, time - self.history.delay
        if count > 0 and informative and self.plan > 0:
            level, weight = self.history.newly_heard_levels / count, count * self.pattern.weight(hour)
            self.first_level = self.first_level if self.weight else level
            exposure = math.exp(_ELASTICITY * (level - self.first_level))
            self.pattern.learn(hour, count, exposure, self.fresh_cost, self.price())
            kept = math.exp(-count / self.window())
            self.weight, self.cost = kept * self.weight + weight, kept * self.cost + self.fresh_cost
            self.value, self.levels = kept * self.value + self.fresh_value, kept * self.levels + weight * level
            kept = 1 / (1 + count / max(_MEMORY * self.stage_impressions, 1.0))
            self.spent = kept * self.spent + self.fresh_cost
            self.bids = kept * self.bids + self.fresh_value * math.exp(level)
            self.exposure = kept * self.exposure + weight * exposure
        if count > 0:
            self.fresh_cost = self.fresh_value = 0.0

    def steady_level(self, rate: float) -> float:
        """Return the log multiplier that would have spent `rate` on an impression, in the long run.

        Before the first win it rises with the exposure, fast enough to miss only a few wins however far it has to go.
        """
        return self.first_level + math.log(rate * self.exposure / (self.spent + self.guess)) / _ELASTICITY

    def unreported(self, time: float, gain: float, since: float) -> float:
        """Estimate the unreported spend after impression `since`, taking spend to grow as β^(1 / gain)."""
        history = self.history
        if history.pending <= 0 or self.weight <= 0:
            return 0.0
        rise = (history.pending_levels / history.pending - self.levels / self.weight) / gain
        reported = self.cost / self.weight * self.pattern.weight(time - history.delay / 2)
        rate = reported * math.exp(min(rise, _WORST_RISE))
        return min(history.pending, history.offered - since) * rate

    def discount(self) -> float:
        """Return the share of its recent bids that it did not have to pay. Where rivals' bids thin out as a power of
        the multiplier, that is 1 over the elasticity of spend."""
        return 1 - self.cost / self.value / math.exp(self.levels / self.weight) if self.value > 0 else 0.0

    def markup(self) -> float:
        """Return its winning bids over what it paid for them, in the long run."""
        return (self.bids + self.guess) / (self.spent + self.guess)

    def price(self) -> float:
        """Return the mean price of a win."""
        return (self.paid + self.guess) / self.wins

    def wins_window(self) -> float:
        per_win = self.price() / self.plan
        wins = _FEWEST_WINS + _WINS_PER_ROOT * math.sqrt(min(self.wins, self.stage_impressions / per_win))
        return max(min(wins * per_win, self.longest), 1.0)

    def delay_window(self) -> float:
        return _SHARE_OF_DELAY * self.history.pending

    def window(self) -> float:
        """Return the number of impressions over which the recent sums fade by a factor of e."""
        return max(self.wins_window(), self.delay_window())


class _DailyPattern:
    """The weight of each part of a day: what one multiplier would spend on an impression then, over the day's mean.

    Periods of one length take the place of days. Weights are 1 on the first day. Later they are shrunk towards 1 by
    `trust`, which is how well earlier days have predicted later ones. `parts` has no rows if there is only one day.
    """

    def __init__(self, brief: Brief) -> None:
        starts = brief.periods
        even = len(starts) > 1 and math.isclose(starts[-1], starts[1] * (len(starts) - 1))
        self.hours = starts[1] if even and starts[1] % DAY else DAY
        self.parts = np.zeros((_PARTS if brief.stop > brief.start + self.hours else 0, 7))
        self.today, self.trust = int(brief.start / self.hours), 0.0
        self.agreement, self.evidence = _FIRST_TRUST * _FIRST_EVIDENCE, _FIRST_EVIDENCE

    def learn(self, hour: float, count: float, exposure: float, cost: float, price: float) -> None:
        if len(self.parts):
            if int(hour / self.hours) > self.today:
                self._end_day(price)
                self.today = int(hour / self.hours)
            part = self.parts[int(hour / self.hours * _PARTS) % _PARTS]
            part[_COUNT_TODAY] += count
            part[_COST_TODAY] += cost
            part[_EXPOSURE_TODAY] += count * exposure

    def weight(self, hour: float) -> float:
        if not self.trust:
            return 1.0
        return 1 + self.trust * self.parts[int(hour / self.hours * _PARTS) % _PARTS, _EXCESS]

    def mean_weight(self, start: float, stop: float) -> float:
        """Return the mean over the impressions between two hours, if they come as on earlier days."""
        if not self.trust:
            return 1.0
        first_day, last_day = int(start / self.hours), int(stop / self.hours)
        first, last = (start / self.hours - first_day) * _PARTS, (stop / self.hours - last_day) * _PARTS
        total = excess = 0.0
        for k in range(_PARTS):
            visits = last_day - first_day + min(max(last - k, 0.0), 1.0) - min(max(first - k, 0.0), 1.0)
            total += visits * self.parts[k, _COUNT]
            excess += visits * self.parts[k, _COUNT] * self.parts[k, _EXCESS]
        return 1 + self.trust * excess / total if total > 0 else self.weight(start)

    def _end_day(self, price: float) -> None:
        """Test the pattern on the day that has ended, and add that day to it."""
        cost = exposure = 0.0
        for part in self.parts:
            cost, exposure = cost + part[_COST_TODAY], exposure + part[_EXPOSURE_TODAY]
        for part in self.parts:
            usual = part[_EXPOSURE_TODAY] / exposure * cost if exposure else 0.0
            if part[_COST_TODAY] + usual > 0:
                # Both are a difference over a sum, which no outlier can take past 1.
                predicted = part[_EXCESS] / (part[_EXCESS] + 2)
                self.agreement += predicted * (part[_COST_TODAY] - usual) / (part[_COST_TODAY] + usual)
                self.evidence += predicted * predicted
            part[_COST] = _DAILY_DECAY * part[_COST] + part[_COST_TODAY]
            part[_USUAL] = _DAILY_DECAY * part[_USUAL] + usual
            part[_EXCESS] = (part[_COST] - part[_USUAL]) / (part[_USUAL] + _USUAL_WINS * price)
            part[_COUNT] = _DAILY_DECAY * part[_COUNT] + part[_COUNT_TODAY]
            part[_COUNT_TODAY] = part[_COST_TODAY] = part[_EXPOSURE_TODAY] = 0.0
        self.trust = min(max(self.agreement / self.evidence, 0.0), 1.0) if cost > _WINS_FOR_PATTERN * price else 0.0


class _BidHistory:
    """The impressions bid on, and the sum of their levels: `heard` up to a report delay ago, and `pending` since."""

    def __init__(self, delay: float) -> None:
        self.delay, self.counted, self.offered, self.levels = delay, 0, 0.0, 0.0
        self.heard, self.heard_levels, self.newly_heard, self.newly_heard_levels = 0.0, 0.0, 0.0, 0.0
        self.pending, self.pending_levels = 0.0, 0.0
        # A ring of (hour, offered, levels). The newest record is rewritten until it is far enough from the one before.
        self.records, self.oldest, self.newest = np.zeros((_RECORDS + 4 if delay else 0, 3)), 0, 1

    def add(self, status: Status, level: float, bidding: bool) -> None:
        count, self.counted = (status.impressions - self.counted) * bidding, status.impressions
        self.offered += count
        self.levels += count * level
        heard, heard_levels = self._a_delay_before(status.time) if self.delay else (self.offered, self.levels)
        self.newly_heard, self.newly_heard_levels = heard - self.heard, heard_levels - self.heard_levels
        self.heard, self.heard_levels = heard, heard_levels
        self.pending, self.pending_levels = self.offered - heard, self.levels - heard_levels

    def _a_delay_before(self, time: float) -> tuple[float, float]:
        ring, size, then = self.records, len(self.records), time - self.delay
        if ring[self.newest % size, 0] >= ring[(self.newest - 1) % size, 0] + self.delay / _RECORDS:
            self.newest += 1
        last = self.newest % size
        ring[last, 0], ring[last, 1], ring[last, 2] = time, self.offered, self.levels
        while self.oldest + 1 < self.newest and ring[(self.oldest + 1) % size, 0] <= then:
            self.oldest += 1
        a, b = self.oldest % size, (self.oldest + 1) % size
        part = (then - ring[a, 0]) / (ring[b, 0] - ring[a, 0]) if ring[a, 0] < then < ring[b, 0] else 0.0
        return ring[a, 1] + part * (ring[b, 1] - ring[a, 1]), ring[a, 2] + part * (ring[b, 2] - ring[a, 2])
