"""Which policy comes first, and how sure that is. A run, a sweep and the live page all decide it here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.replication import mean_interval
from scenarios.analysis.measures import MEASURES

# Feedback overshoots a target by a little. A policy that is further over than this ranks after all that are not.
TOLERATED_BREACH = 0.02


@dataclass(frozen=True, eq=False)
class Standings:
    """The measures of some runs, from which policies are ranked with confidence intervals.

    summary     a row for each run
    replicates  the same columns, with a row for each independent observation that intervals are taken over. The column
                `replicate` names it: "seed 1", or for a log that every seed replays alike, "replay 1" and "period 1".
    reference   what reports call the reference
    seat        the advertiser whose measures these are, if they are not the whole market's
    """

    summary: pd.DataFrame
    replicates: pd.DataFrame
    reference: str
    seat: str | None = None

    @classmethod
    @checked
    def over_seeds(cls, summary: pd.DataFrame, reference: str = "reference", seat: str | None = None) -> "Standings":
        """Make standings from the rows of one or more summaries, with each seed as a replicate."""
        return cls(summary, summary.assign(replicate="seed " + summary["seed"].astype(str)), reference, seat)

    @property
    def measure(self) -> str:
        """The measure to rank by: a seat's or lone bidder's utility; else distance; or price regret without a
        reference."""
        summary = self.summary
        if self.always_has("utility"):
            # A share of the reference's value gives the same order, and can be averaged over settings.
            linear = self.always_has("value_share") and np.allclose(summary["utility"], summary["value"], atol=0)
            return "value_share" if linear and self.seat is None else "utility"
        return "distance" if self.always_has("distance") else "price_regret"

    @property
    def replicated_by(self) -> str:
        """The kind of replicate that the ranking's margins are over."""
        return next(iter(self.kinds(self.measure)), "seed")

    def kinds(self, measure: str) -> set[str]:
        """The kinds of replicate that have a value for the measure: "seed", "replay" or "period"."""
        labels = self.replicates.loc[self.replicates[measure].notna(), "replicate"].unique()
        return {label.partition(" ")[0] for label in labels}

    def always_has(self, measure: str) -> bool:
        return measure in self.summary and bool(self.summary[measure].notna().all())

    def without(self, policy: str) -> "Standings":
        summary, replicates = (rows[rows["policy"] != policy] for rows in (self.summary, self.replicates))
        return replace(self, summary=summary, replicates=replicates)

    def means(self, by: Sequence[str], measures: Sequence[str]) -> dict[Any, dict[str, tuple[float, float]]]:
        """For each group of runs, the mean of each measure and its 95% half-width. Runs that share a replicate are not
        independent, so each replicate counts once."""
        groups = dict(list(self.replicates.groupby(list(by))))
        found = {}
        for group, rows in self.summary.groupby(list(by), sort=False):
            own = groups.get(group, self.replicates[:0]).reindex(columns=["replicate", *measures])
            samples = own.groupby("replicate").mean()
            found[group] = {name: (float(rows[name].mean()), _margin(samples[name])) for name in measures}
        return found

    def ranking(self, measure: str | None = None) -> pd.DataFrame:
        """Policies from the best, with the mean of the measure, and how far each is `behind` the first."""
        checks.choice("measure", measure or self.measure, self.summary.columns)
        measure, policies = measure or self.measure, self.summary.groupby("policy", sort=False)
        sign, means = sign_of(measure), policies[measure].mean()
        # A target holds in each setting of a sweep, so only seeds are averaged.
        settings = [name for name in self.summary if name not in (*MEASURES, "seed", "equilibrium")]
        breaches = self.summary.reindex(columns=[*settings, "worst_breach"]).groupby(settings)["worst_breach"].mean()
        breach = breaches.groupby("policy").max()[means.index]
        over = breach.where(breach > TOLERATED_BREACH, 0)
        order = means.index[np.lexsort((sign * means, over))]
        samples, gaps = self._samples(measure), self.differences(measure, order[0])
        columns = {
            measure: means,
            "margin": {policy: _margin(samples[policy]) for policy in order},
            "behind": {policy: sign * gap + 0.0 for policy, (gap, _) in gaps.items()},
            "behind_margin": {policy: margin for policy, (_, margin) in gaps.items()},
        }
        table = pd.DataFrame(columns | ({"worst_breach": breach} if over.any() else {}))
        table.loc[order[0], "behind_margin"] = 0.0 if table["margin"].notna().any() else np.nan
        return table.loc[order].rename_axis("policy").reset_index()

    def leaders(self) -> list[str]:
        """The first policy and those that cannot be told from it, leaving out any that are over a limit."""
        ranking = self.ranking()
        return leaders_of(ranking).drop(over_limits(ranking).index, errors="ignore")["policy"].tolist()

    def differences(self, measure: str, base: str) -> dict[str, tuple[float, float]]:
        """Each policy's mean less that of the policy `base`, with the 95% half-width of that paired difference."""
        means, samples = self.summary.groupby("policy")[measure].mean(), self._samples(measure)
        return {one: (means[one] - means[base], _margin(samples[one] - samples[base])) for one in means.index}

    def _samples(self, measure: str) -> pd.DataFrame:
        """A row for each replicate, and a column for each policy."""
        rows = self.replicates.reindex(columns=["replicate", "policy", measure])
        table = rows.groupby(["replicate", "policy"])[measure].mean().unstack()
        return table.reindex(columns=self.summary["policy"].unique())


def sign_of(measure: str) -> int:
    """-1 if more of the measure is better, and otherwise 1, so that the product is a loss."""
    return -1 if measure in MEASURES and MEASURES[measure].better == "higher" else 1


def over_limits(ranking: pd.DataFrame) -> pd.DataFrame:
    """The rows of a ranking that come last for passing a limit."""
    return ranking[ranking["worst_breach"] > TOLERATED_BREACH] if "worst_breach" in ranking else ranking[:0]


def leaders_of(ranking: pd.DataFrame) -> pd.DataFrame:
    """The rows of a ranking that cannot be told from its first, which is among them."""
    close = (ranking["behind"] <= ranking["behind_margin"].fillna(0)) & ~ranking.index.isin(over_limits(ranking).index)
    return ranking[close | (ranking.index == 0)]


def _margin(samples: pd.Series) -> float:
    """The 95% half-width of the mean. It is NaN if the samples are all equal, which says nothing of the error."""
    samples = samples.dropna()
    return float(mean_interval(samples)[1]) if samples.max() - samples.min() > 1e-12 * abs(samples.max()) else np.nan
