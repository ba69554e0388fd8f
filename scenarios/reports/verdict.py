"""The sentences that a report leads with."""

from collections.abc import Iterator
from typing import Any

from equilibrium.support.arguments import checked
from equilibrium.support.display import amount, percent
from scenarios.analysis.comparison import Comparison
from scenarios.analysis.measures import heading
from scenarios.analysis.standings import TOLERATED_BREACH, Standings, leaders_of, over_limits
from scenarios.reports.formatting import measured

# The policy that is told the answer is a benchmark, not a contender.
_BENCHMARK = "equilibrium"
_FIRST = {"distance": "is nearest to the equilibrium", "price_regret": "has the least price regret"}
_MOST_NAMES = 5
_NO_MARGIN = "The ranking has no margin of error. To get one, run several seeds whose results differ."
# The last win alone can cause a breach of this size, so the verdict does not mention a smaller one.
_NEGLIGIBLE_BREACH = 1e-3


@checked
def verdict(comparison: Comparison) -> str:
    """Which policy comes first, or which cannot be told apart, and how well it did."""
    return ("" if comparison.equilibria else "No equilibrium was found. ") + verdict_of(comparison.standings)


def verdict_of(standings: Standings) -> str:
    policies = set(standings.summary["policy"])
    opening = "" if standings.seat is None else f"For {standings.seat}: "
    if _BENCHMARK in policies and len(policies) > 2:
        opening += "Of the policies that must find their own multipliers, "
    return opening + " ".join(_sentences(standings.without(_BENCHMARK) if len(policies) > 1 else standings))


def _sentences(standings: Standings) -> Iterator[str]:
    measure, ranking = standings.measure, standings.ranking()
    best, several = ranking["policy"][0], len(ranking) > 1
    leaders, over = leaders_of(ranking), over_limits(ranking)
    subject = "It"
    if len(leaders) > 1:
        gap, margin = (measured(measure, leaders[name].iloc[-1]) for name in ("behind", "behind_margin"))
        within = f"a gap of {gap} is within its margin of {margin}" if leaders["behind"].any() else "they are equal"
        by = "value" if measure == "value_share" else heading(measure).lower()
        yield f"{_listed(leaders['policy'].tolist())} cannot be told apart by {by}: {within}."
        subject = best
    elif len(over) == len(ranking):
        if several:
            yield "No policy keeps its limits."
        yield f"{best} is {percent(over['worst_breach'][0])} over a limit."
    elif several:
        among = " among those that keep their limits" if len(over) else ""
        yield f"{best} {_FIRST.get(measure, 'comes first')}{among}."
    else:
        subject = best
    own = standings.summary[standings.summary["policy"] == best].mean(numeric_only=True, skipna=False)
    yield f"{subject} {_result_phrase(own, measure, standings.reference)}."
    if standings.seat is not None and len(leaders) == 1 and len(ranking) - len(over) > 1:
        second = ranking.iloc[1]
        share = f", or {percent(second['behind'] / second[measure])}" if second[measure] > 0 else ""
        lead = measured(measure, second["behind"], second["behind_margin"])
        yield f"That is better than {second['policy']} by {lead}{share}."
    if len(over) < len(ranking):
        yield from _breach_warnings(own)
    if len(over := over[over["policy"] != best]):
        excesses = [f"{row.policy} ({percent(row.worst_breach)})" for row in over.itertuples()]
        yield f"Ranked after it, for passing a cost target or budget: {_listed(excesses)}."
    if len(leaders) == 1 and len(ranking) - len(over) > 1 and ranking["margin"].isna().all():
        yield margins(standings)


def _result_phrase(own: Any, measure: str, reference: str) -> str:
    if measure == "price_regret":
        return f"has a price regret of {percent(own['price_regret'])} of revenue"
    if measure == "distance":
        spend, utility = percent(own["spend_gap"]), percent(own["utility_gap"])
        return f"ends {spend} from the reference in spend, and {utility} in utility"
    text = f"gets a utility of {amount(own['utility'])}"
    if measure == "value_share":
        text = f"wins {percent(own['value_share'])} of the {reference}'s value"
    if own.get("outcomes", 0) > 0:
        text += f", with {amount(own['outcomes'])} outcomes at {amount(own['cost_per_outcome'])} each"
    if own.get("bound", 0) > 0:
        share, bound = percent(own["bound_share"]), amount(own["bound"])
        text += f". That is {share} of the bound, {bound}, which pays just each logged price"
    return text


def _breach_warnings(own: Any) -> Iterator[str]:
    """Warn if the winner is over a limit by a tolerated amount, or over its target by bad luck."""
    if own.get("worst_breach", 0) > _NEGLIGIBLE_BREACH:
        yield f"It is {percent(own['worst_breach'])} over a limit, and up to {TOLERATED_BREACH:.0%} is tolerated."
    if own.get("target_breach", 0) > TOLERATED_BREACH:
        over = percent(own["target_breach"])
        yield f"What it won leaves it {over} over target, but the ranking goes by its estimates of value, not by luck."


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def margins(standings: Standings) -> str:
    """A sentence that says what the intervals are taken over, or why there are none."""
    some = standings.ranking()["margin"].notna().any()
    if standings.replicated_by == "seed":
        return "Intervals are 95% over seeds, and gaps are paired by seed." if some else _NO_MARGIN
    if standings.replicated_by == "period":
        return "Every seed replays the same log, so intervals are 95% over its periods where a measure has them."
    if some:
        return "Every seed replays the same log, so the 95% intervals allow for chance, but not for other traffic."
    return "Every seed replays the same log, which gives the ranking no margin; seeds in the order 'resampled' would."
