"""Model-predictive pacing, which allows for spend that is not yet reported, and plans again with the money left.

Here and in `spend_model`, a *level* is the log of a multiplier.
"""

import math
from dataclasses import dataclass

from simulator.policies.cost_target import CostTarget
from simulator.policies.interface import Brief, Stage, Status, compiled_policy
from simulator.policies.spend_model import SpendModel
from simulator.setting.conditions import DAY

# With late reports, a gap from the plan is closed early: within this share of the stage, plus two delays.
_CATCH_UP = 0.2
# The wanted rate is never under this share of the planned rate, which keeps the relative error finite.
_LEAST_RATE = 0.05
# One step in the level is this gain times the relative error. It suits spend that grows as β⁵.
_GAIN = 0.2
# The relative error is clipped to this, since spend saturates and a larger error says little more. With prompt reports
# overspending has the wider clip, since a step too far down is soon undone, and money spent is not.
_WORST_MISS, _WORST_EXCESS = 4.0, 20.0
# The multiplier is updated this many times in each `SpendModel.window`.
_UPDATES_PER_WINDOW = 12.0
# While it values nothing, it updates its model after each such share of a day, so that the pattern shows those hours.
_IDLE = 0.01
# A winner who pays the next bid needs about this much more than its first-price multiplier.
_NEXT_BID_MARKUP = 1.6
# Against unknown prices it opens at this many times `lower`, so at worst it spends at that many times its pace.
_OPENING = 3.0
# The leeway for each unit of drift in its values. It is less against outside prices, which do not adapt as rivals do,
# so that waiting out a lasting change costs more.
_LEEWAY, _OUTSIDE_LEEWAY = 4.0, 0.5
# Against outside prices the leeway starts this much wider, and that part shrinks with the root of the wins.
_FIRST_LEEWAY = 4.0
# Recent values are those of this share of a stage: half an hour of a day.
_RECENT = 0.02
# If values so far are off the brief's mean, the rest should be off the other way. This multiplies the gap so far.
_REBOUND = 1.3
# Drift seldom takes the log of the mean value further than this from the brief's. Past it, the brief is doubted.
_PLAUSIBLE = 0.5
# New wins may cost this much over a target, to use up slack. Dearer ones would bring little value for the money.
_OVER_TARGET = 1.08
# The spread of log bids starts at `_SPREAD` if the campaign lasts `_AT_ROUNDS` report delays. It is less, by a power of
# the delay, where there are more such rounds to learn in. It then falls as a power of the rounds so far: a slower fall
# loses value, and a faster one stops the learning.
_SPREAD, _AT_ROUNDS, _SPREAD_BY_DELAY, _SPREAD_BY_ROUNDS = 0.27, 12.0, 0.4, 0.7
# The gain that a delay allows: in proportion to the spread, plus what the variety of values allows by itself.
_GAIN_PER_SPREAD, _GAIN_WITHOUT_SPREAD = 2.5, 0.06
# A winning draw is about 1 + log(rivals) spreads above the base. The log counts for less, as values decide wins too.
_PREMIUM_PER_LOG_RIVAL = 0.8


@compiled_policy
@dataclass(unsafe_hash=True)
class Predictive:
    """Hold the one multiplier that should spend what is left, as far as recent spend bears it out.

    It makes two estimates of that level. The *steady* one comes from spend against multiplier in the long run. The
    *recent* one is feedback: the mean level of the latest reported impressions, plus a gain times the relative error of
    their spend from the wanted rate. It bids the steady level, clipped to within a *leeway* of the recent one. The
    leeway is wide while its own values are unusual, or while it has few wins against outside prices, and it closes as
    the stage ends. Both estimates allow for unreported spend, and for the pattern of earlier days.

    With late reports, a small change of a multiplier could win a rival's whole market long before anyone hears of it.
    So each bid is drawn from a Pareto distribution with a shrinking `spread`, which bounds the elasticity of spend by 1
    / spread, and so makes a known gain safe. With prompt reports nothing is drawn.
    """

    def start(self, brief: Brief) -> float:
        self.funds, self.model, self.values = _Funds(brief), SpendModel(brief), _ValueTracker(brief)
        self.target, self.rng, self.delay = CostTarget(brief), brief.rng, brief.report_delay
        self.lower, self.upper, self.ceiling = brief.lower, brief.upper, brief.ceiling
        self.first_price, self.outside = brief.auction == "first-price", brief.outside_bidders
        self.first_bid = brief.mean_price * (1.0 if self.first_price else _NEXT_BID_MARKUP)
        if self.outside:
            # The brief's upper bounds are guesses. The only sure one bids a whole budget for one impression.
            self.upper, self.first_bid = _OPENING * self.lower, math.inf
            self.ceiling = 1.0 if brief.quasilinear else max(self.ceiling, self.lower * brief.total_impressions)
        self.first_spread = _SPREAD * min(_AT_ROUNDS * self.delay / (brief.stop - brief.start), 1) ** _SPREAD_BY_DELAY
        self.cap = min(self.ceiling, brief.target_cost)
        # Bids are drawn upwards from `base`, and `level` is the log multiplier at which they tend to win.
        self.base, self.spread, self.level = min(brief.middle, self.upper, self.cap), 0.0, 0.0
        self.began, self.due, self.updated_at, self.dry = -1.0, 0.0, 0.0, False
        return self.base

    def on_plan(self, status: Status, stage: Stage) -> None:
        self._update_model(status)
        if stage.stop != self.funds.stop:
            self.values.begin_stage(self.model.history.offered)
        self.funds.replan(status, stage, self.model)
        self.model.plan, self.model.stage_impressions = stage.rate, stage.impressions
        self.cap, self.due = self._cap(status), 0.0
        self.dry = self.funds.cannot_pay(status, self.model.price())

    def on_win(self, status: Status, price: float, value: float) -> None:
        self.model.hear(price, value)
        self.cap = self._cap(status)
        if not self.dry and self.funds.cannot_pay(status, self.model.price()):
            self._update_model(status)
            self.dry = True

    def on_impression(self, status: Status, value: float) -> float:
        if value > 0 and self.funds.rate > 0:
            self.values.see(value)
            if status.impressions >= self.due:
                self._update_bid(status)
            if self.spread > 0:
                return min(self.base * math.exp(self.spread * self.rng.standard_exponential()), self.cap)
        elif len(self.model.pattern.parts) and status.time >= self.updated_at + _IDLE * self.model.pattern.hours:
            self._update_model(status)
        return min(self.base, self.cap)

    def _cap(self, status: Status) -> float:
        if self.target.fixed:
            return min(self.ceiling, self.target.target)
        return min(self.ceiling, self.target.cap(status), self.target.target * self.model.markup() * _OVER_TARGET)

    def _update_model(self, status: Status) -> None:
        """Add the impressions since the last update. Those that came while it was dry say nothing about prices."""
        self.model.history.add(status, self.level, self.began >= 0 and self.funds.rate > 0)
        self.model.absorb(status.time, not self.dry)
        self.updated_at = status.time

    def _update_bid(self, status: Status) -> None:
        model = self.model
        self._update_model(status)
        self.values.update(model.history.offered, _RECENT * model.stage_impressions)
        self.began = status.time if self.began < 0 else self.began
        if self.delay:
            rounds = max((status.time - self.began) / self.delay, 1.0)
            self.spread = self.first_spread / math.pow(rounds, _SPREAD_BY_ROUNDS)
        # The first guess bids the market's mean price on a typical impression.
        typical = self.values.typical()
        guess = max(self.first_bid / typical if self.first_bid < self.upper * typical else self.upper, self.lower)
        premium = self.spread * (1 + _PREMIUM_PER_LOG_RIVAL * math.log(max(min(guess, self.cap) / self.lower, 1.0)))
        level = self._next_level(status) if model.weight > 0 else math.log(guess)
        # The brief's lower bound is too high if its values turn out higher than it was told.
        least = self.lower * min(self.values.expected * (self.values.count + 1) / self.values.total, 1.0) / 2
        self.level = min(max(level, math.log(least)), math.log(self.cap) + premium)
        self.base = math.exp(self.level - premium)
        if self.outside:
            # A win would cost about its bid. A spell of low values must not make that look cheap.
            model.guess = self.base * max(typical, self.values.expected)
        self.due = status.impressions + model.window() / _UPDATES_PER_WINDOW

    def _next_level(self, status: Status) -> float:
        """Return the steady level, clipped to within the leeway of the recent one."""
        model, funds, gain = self.model, self.funds, self._gain()
        left = max((funds.planned - status.planned) / funds.rate, 1.0)
        gap = funds.gap(status) - model.unreported(status.time, gain, funds.period_began)
        # `funding` is the money left over the plan left, and `rate` the spend on a usual impression that uses it up.
        funding = max(1 + gap / left / funds.rate, _LEAST_RATE)
        rate = funding * funds.rate / model.pattern.mean_weight(status.time, funds.stop)
        recent = self._recent_level(rate, left, gain)
        leeway = self.values.drift() * gain / _GAIN * (_OUTSIDE_LEEWAY if self.outside else _LEEWAY)
        if leeway == 0 and not self.outside:
            return recent
        steady = model.steady_level(rate) - min(max(self.values.outlook(), -leeway), leeway)
        leeway += _FIRST_LEEWAY / math.sqrt(model.wins) if self.outside else 0.0
        leeway *= left / (model.stage_impressions + 1)
        # The leeway upwards also closes as money runs short, so that lasting high values cannot drain it.
        return min(max(steady, recent - leeway), recent + leeway * min(funding * funding, 1.0))

    def _gain(self) -> float:
        if not self.delay:
            return _GAIN
        model, safe = self.model, _GAIN_PER_SPREAD * self.spread + _GAIN_WITHOUT_SPREAD
        safe = safe if self.first_price else max(safe, model.discount())
        # Sums that span longer than the delay needs have room for a larger gain.
        return min(max(_GAIN, safe), safe * model.window() / max(model.delay_window(), 1.0))

    def _recent_level(self, rate: float, left: float, gain: float) -> float:
        model, funds = self.model, self.funds
        if self.delay:
            planned = funds.rate / model.pattern.mean_weight(funds.start, funds.stop)
            urgency = max(left / (_CATCH_UP * model.stage_impressions + 2 * model.history.pending + 1), 1.0)
            wanted = max(planned + urgency * (rate - planned), _LEAST_RATE * planned)
            # A rise is limited to one gain, as it cannot be taken back in time.
            miss = max(1 - model.cost / model.weight / wanted, -_WORST_MISS)
        else:
            miss = min(max((rate - model.cost / model.weight) / funds.rate, -_WORST_EXCESS), _WORST_MISS)
        return model.levels / model.weight + gain * miss * min(model.weight / model.wins_window(), 1.0)


class _ValueTracker:
    """Sums of the advertiser's own values, which it knows without delay: in all, in the stage, and recently.

    `expected` is the brief's mean value. Squares are divided by the mean price, so that they cannot overflow.
    """

    def __init__(self, brief: Brief) -> None:
        self.expected, self.mean_price = brief.mean_value, brief.mean_price
        self.total, self.squares, self.fresh, self.count = 0.0, 0.0, 0.0, 0.0
        self.begin_stage(0.0)

    def begin_stage(self, count: float) -> None:
        self.stage, self.stage_count, self.recent, self.recent_count = 0.0, 0.0, 0.0, 0.0
        self.total, self.fresh, self.count = self.total + self.fresh, 0.0, count

    def see(self, value: float) -> None:
        self.fresh += value
        self.squares += value * (value / self.mean_price)

    def update(self, count: float, span: float) -> None:
        """Note that `count` impressions have come in all. Recent ones are those of the last `span`."""
        new = count - self.count
        kept = 1 / (1 + new / (span + 1))
        self.recent, self.recent_count = kept * self.recent + self.fresh, kept * self.recent_count + new
        self.stage, self.stage_count = self.stage + self.fresh, self.stage_count + new
        self.total, self.fresh, self.count = self.total + self.fresh, 0.0, count

    def typical(self) -> float:
        """Return the mean of the values, weighted by value."""
        return self.squares / self.total * self.mean_price

    def drift(self) -> float:
        """Return how far recent values are from the stage's so far, in logs, less one standard error."""
        if not self.recent_count:
            return 0.0
        chance = math.sqrt(self.typical() * self.count / self.total / self.recent_count / 2)
        return max(abs(math.log(self.recent / self.recent_count * self.stage_count / self.stage)) - chance, 0.0)

    def outlook(self) -> float:
        """Return the log of how much higher values should be from now on than so far, if the brief is right."""
        rise = math.log(self.expected * self.count / self.total) if self.expected else 0.0
        doubt = (rise / _PLAUSIBLE) * (rise / _PLAUSIBLE)
        return _REBOUND * rise * math.exp(-doubt * doubt)


class _Funds:
    """The plan in force, and the `limit` that spend in this period cannot pass for now."""

    def __init__(self, brief: Brief) -> None:
        self.daily_budget, self.hard = brief.daily_budget, brief.hard_budget
        self.rate, self.start, self.stop, self.planned, self.limit, self.day_limit = (0.0,) * 6
        self.period, self.period_began, self.day = -1, 0.0, -1.0

    def replan(self, status: Status, stage: Stage, model: SpendModel) -> None:
        if stage.period != self.period:
            self.day_limit -= self.planned
            self.period, self.period_began = stage.period, model.history.offered
        if status.time // DAY != self.day:
            self.day = status.time // DAY
            unreported = model.unreported(status.time, math.inf, self.period_began)
            self.day_limit = status.spend + unreported + self.daily_budget
        self.rate, self.start, self.stop = stage.rate, stage.start, stage.stop
        self.planned = status.planned + stage.rate * stage.impressions
        self.limit = min(status.budget, self.day_limit)

    def cannot_pay(self, status: Status, price: float) -> bool:
        return self.hard and self.limit - status.spend < price / 2

    def gap(self, status: Status) -> float:
        """Return how far reported spend is behind the plan, as far as today's limit lets it catch up."""
        return status.planned - max(self.planned - self.limit, 0.0) - status.spend
