"""How an equilibrium's multipliers change over time, advertiser by advertiser."""

import numpy as np
import pandas as pd

from equilibrium import Equilibrium
from equilibrium.support.checks import Flags
from simulator import Conditions
from simulator.setting.conditions import DAY

# Multipliers that differ by less than the certificate's tolerance are the same.
_SAME = 1e-6


def varying(equilibrium: Equilibrium) -> Flags:
    """Flag the advertisers whose multiplier changes over time."""
    schedule = equilibrium.schedule
    return (schedule.present & ~np.isclose(schedule.multipliers, equilibrium.multipliers, _SAME, 0)).sum(0) > 0


def schedule_frame(equilibrium: Equilibrium, conditions: Conditions) -> pd.DataFrame:
    """The schedule as a table, indexed by advertiser's number.

    An advertiser gets a new row when its multiplier changes, when a period starts, and each day if it has a daily
    budget.
    """
    schedule, names = equilibrium.schedule, np.array(equilibrium.market.names, object)
    advertiser, stretch = np.nonzero(schedule.present.T)
    daily = np.array([conditions.campaign(name).daily_budget is not None for name in names])[advertiser]
    start, multipliers = schedule.start[stretch], schedule.multipliers[stretch, advertiser]
    places = advertiser, daily * (start // DAY), conditions.period_starts.searchsorted(start, side="right")
    changes = np.diff(places, prepend=-1).any(0) | ~np.isclose(multipliers, np.roll(multipliers, 1), _SAME, 0)
    first, last = np.flatnonzero(changes), np.flatnonzero(np.roll(changes, -1))
    columns = {
        "advertiser": names[advertiser[first]],
        "start": start[first],
        "stop": schedule.stop[stretch[last]],
        "multiplier": multipliers[last],
        "spend": np.bincount(np.cumsum(changes) - 1, schedule.spend[stretch, advertiser]),
    }
    return pd.DataFrame(columns, advertiser[first])
