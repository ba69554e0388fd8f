"""How traffic is spread over time. Arrivals follow the true traffic, and spend plans follow what policies expect."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from equilibrium.support.checks import Floats
from simulator.setting.conditions import Conditions

# A log's traffic is a histogram with enough bins to follow a day in each period, up to a total for all periods.
_BINS_PER_PERIOD = 500
_BINS = 100_000
# A forecast from earlier periods has fewer bins, since their chance ups and downs do not come again.
_LEARNT_BINS = 48


@dataclass(frozen=True, eq=False)
class Forecast:
    """The `shares` of all impressions that are expected by each of the `times`, with straight lines between."""

    times: Floats
    shares: Floats

    @classmethod
    def of(cls, conditions: Conditions) -> "Forecast":
        """The true traffic: that of the log's times, or else that of the profile."""
        return cls.of_profile(conditions) if conditions.times is None else cls._summing(*_histogram(conditions))

    @classmethod
    def in_advance(cls, conditions: Conditions) -> "Forecast":
        """What policies are told before the run."""
        foreseen = conditions.forecast == "exact" and conditions.profile is None
        return cls.of(conditions) if foreseen else cls.of_profile(conditions)

    @classmethod
    def of_profile(cls, conditions: Conditions) -> "Forecast":
        """Without a profile, traffic is even."""
        if conditions.profile is None:
            return cls._summing(np.ones(1), np.array([0, conditions.hours]))
        times = np.append(np.arange(conditions.hours), conditions.hours)
        return cls._summing(np.resize(conditions.profile, len(times) - 1) * np.diff(times), times)

    @classmethod
    def learnt(cls, conditions: Conditions, fixed: Floats) -> "Forecast":
        """A forecast for a log with times, in which each period's traffic has the shape of the periods before it.

        At each period's start, and at the hours `fixed`, the share is set to that of even traffic. A plan can then look
        ahead to those hours without learning anything about rows that have not yet come.
        """
        starts, hours = conditions.period_starts, conditions.hours
        cycle = max(float(np.median(conditions.period_stops - starts)), hours / _BINS)
        bins = min(max(int(_BINS / max(hours / cycle, len(starts))), 1), _LEARNT_BINS)
        fixed = np.unique(np.r_[starts, fixed, hours])
        edges = np.union1d(np.arange(0, hours, cycle / bins), fixed)
        period, lengths = starts.searchsorted(edges[:-1], side="right") - 1, np.diff(edges)
        phase = ((edges[:-1] + lengths / 2) * bins / cycle).astype(int) % bins
        seen = np.zeros((len(starts) + 1, bins, 2))
        np.add.at(seen, (period + 1, phase), np.c_[np.histogram(conditions.times, edges)[0], lengths])
        rows, watched = seen.cumsum(0).transpose(2, 0, 1)
        # Each bin starts with one row at the mean rate, which serves where nothing has been seen.
        gap = (watched.sum(1) + cycle / bins) / (rows.sum(1) + 1)
        running = np.r_[0, np.cumsum(((rows + 1) / (watched + gap[:, None]))[period, phase] * lengths)]
        return cls(edges, np.asarray(np.interp(running, running[edges.searchsorted(fixed)], fixed / hours)))

    @classmethod
    def _summing(cls, amounts: Any, times: Floats) -> "Forecast":
        running = np.r_[0, np.cumsum(amounts)]
        return cls(times, running / running[-1])

    def share(self, time: Any) -> Any:
        """The share of the run's impressions that is expected by this hour."""
        return np.interp(time, self.times, self.shares)

    def time(self, shares: Floats) -> Floats:
        """The hours by which these shares are expected."""
        return shares * self.times[-1] if len(self.times) == 2 else np.interp(shares, self.shares, self.times)


def _histogram(conditions: Conditions) -> tuple[Any, Floats]:
    """The log's rows in even bins. No bin spans two periods, so each period's traffic is forecast exactly."""
    times, starts = conditions.times, conditions.period_starts
    bins = max(min(len(times) // len(starts), _BINS_PER_PERIOD, _BINS // len(starts)), 1)
    if len(starts) == 1:
        return np.histogram(times, bins, (0, conditions.hours))
    edges = np.linspace(starts, conditions.period_stops, bins, endpoint=False)
    return np.histogram(times, np.unique(np.append(edges, conditions.hours)))
