"""Tables for people, shared by the report and the terminal."""

from collections.abc import Mapping, Sequence

import numpy as np

from equilibrium import Equilibrium, InputError
from equilibrium.answers.result import ROUNDING
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats
from equilibrium.support.display import Listing, amount, percent
from scenarios.analysis.comparison import Comparison
from scenarios.analysis.delivery import Delivery, has_one_bidder, is_bidding_log
from scenarios.analysis.measures import GAPS, MEASURES, heading
from scenarios.analysis.schedules import schedule_frame, varying
from scenarios.analysis.standings import TOLERATED_BREACH, Standings
from scenarios.reports.formatting import measured
from simulator import Conditions

DISTANCES = ("distance", "price_regret", "spend_gap", "utility_gap", "envy")
SEAT = ("utility", "spend", "cost_per_value", "regret")
_MOST_STRETCHES = 10


def delivery_measures(standings: Standings) -> tuple[str, ...]:
    cost = ("outcomes", "cost_per_outcome") if "outcomes" in standings.summary else ("cost_per_value",)
    gain = "utility" if standings.measure == "utility" else "value_share"
    targets = ("target_breach", "score") if "target_breach" in standings.summary else ()
    return applicable(standings, (gain, "spend", "wins", "win_rate", *cost, *targets))


def leading_measures(standings: Standings, log: bool) -> tuple[str, ...]:
    """The measures to show first, starting with the one that ranks. For a bidding `log`, they are those of delivery."""
    breaches = standings.summary.get("worst_breach", 0)
    worst = ["worst_breach"] if np.any(breaches > TOLERATED_BREACH) else []
    others = ("bound_share", *delivery_measures(standings)) if log else DISTANCES
    if standings.seat is not None:
        others = (*SEAT, "outcomes", "score")
    return applicable(standings, [standings.measure, *others, *worst, "budget_use"])


def headline(comparison: Comparison) -> tuple[str, ...]:
    """The measures that `pacelab run` prints."""
    return leading_measures(comparison.standings, is_bidding_log(comparison.first_run.conditions))


def applicable(standings: Standings, measures: Sequence[str]) -> tuple[str, ...]:
    """Those of the measures that mean something for these runs."""
    summary = standings.summary
    barred = {*GAPS, "value_share"} if summary["distance"].isna().all() else set()
    barred |= {name for name in ("bound", "bound_share") if not standings.always_has(name)}
    if standings.always_has("utility"):
        barred |= {"envy", "liquid_welfare", "nash_welfare"}
    return tuple(name for name in dict.fromkeys(measures) if name in summary and name not in barred)


def reference_labels(comparison: Comparison) -> list[str]:
    count = len(comparison.equilibria)
    if count > 1:
        return [f"reference {k + 1}" for k in range(count)]
    return ["reference (steady)" if comparison.references.kind == "steady" else "reference"][:count]


@checked
def policy_listing(comparison: Comparison, measures: Sequence[str] | None = None, paired: bool = False) -> Listing:
    """Policies from the best, and then the reference, by default with the headline measures.

    `paired` adds how far each is behind the first, after the first measure.
    """
    standings, paired = comparison.standings, paired and len(comparison.runs) > 1
    asked = [measures] if isinstance(measures, str) else measures or headline(comparison)
    measures = applicable(standings, [checks.choice("measures", name, MEASURES) for name in asked])
    if not measures:
        raise InputError(f"measures: none of {', '.join(asked)} applies to these runs")
    several = len(comparison.equilibria) > 1

    def row(label: str, cells: list[str], behind: str, nearest: str) -> list[str]:
        return [label, cells[0], *([behind] if paired else []), *cells[1:], *([nearest] if several else [])]

    means, rows = standings.means(["policy"], measures), []
    for place, entry in enumerate(standings.ranking().itertuples()):
        cells = [measured(name, *own) for name, own in means[entry.policy,].items()]
        behind = measured(standings.measure, entry.behind, entry.behind_margin) if place else "–"
        nearest = comparison.summary[comparison.summary["policy"] == entry.policy].get("equilibrium", ())
        rows.append(row(entry.policy, cells, behind, ", ".join(map(str, sorted(set(nearest))))))
    for label, own in zip(reference_labels(comparison), comparison.reference_summary.to_dict("records")):
        rows.append(row(label, _cells(own, measures), "–", "–"))
    headings = [heading(name, standings.reference) for name in measures]
    return Listing(row("Policy", headings, "Behind the first", "Nearest reference"), rows)


def paired_listing(standings: Standings, measures: Sequence[str]) -> Listing:
    """Each policy's differences from the first, with their paired margins."""
    first, *others = standings.ranking()["policy"]
    gaps = {name: standings.differences(name, first) for name in measures}
    rows = [[f"{policy} − {first}", *(_signed(name, *own[policy]) for name, own in gaps.items())] for policy in others]
    return Listing(["Difference", *(heading(name, standings.reference) for name in measures)], rows)


def period_listing(comparison: Comparison, periods: Sequence[int]) -> Listing:
    """What each policy delivered in each of some periods, as means over the seeds."""
    measures, first = delivery_measures(comparison.standings), comparison.first_run
    deliveries = [
        (policy, [Delivery.of_run(run, comparison.target(run)) for run in comparison.runs[policy]])
        for policy in comparison.ranking()["policy"]
    ]
    for label, reference in zip(reference_labels(comparison), comparison.references.totals):
        deliveries.append((label, [Delivery.of_reference(reference, first)]))
    rows = []
    for period in periods:
        for label, own in deliveries:
            found = [one.measures(period) for one in own]
            means = {name: float(np.mean([one[name] for one in found])) for name in measures}
            rows.append([str(period + 1), label, *_cells(means, measures)])
    headings = (heading(name, comparison.standings.reference) for name in measures)
    return Listing(["Period", "Policy", *headings], rows, 2)


def _signed(measure: str, difference: float, margin: float) -> str:
    return ("+" if difference > 0 else "") + measured(measure, difference, margin)


def _cells(found: Mapping[str, float], measures: Sequence[str]) -> list[str]:
    return [measured(name, found.get(name, np.nan)) for name in measures]


def equilibrium_listing(equilibrium: Equilibrium, shown: Sequence[int]) -> Listing:
    market, bounds = equilibrium.market, equilibrium.confidence
    columns, states, rows = (equilibrium.spend, equilibrium.value, equilibrium.utility), _states(equilibrium), []
    for i in shown:
        multiplier = (
            f"{equilibrium.multipliers[i]:.6g}"
            if bounds is None
            else "{:.5g} ({:.5g} to {:.5g})".format(equilibrium.multipliers[i], *bounds[i])
        )
        totals = (amount(column[i]) for column in columns)
        rows.append([market.names[i], states[i], amount(market.budgets[i]), multiplier, *totals])
    doubts = (["estimate"] if equilibrium.estimate else []) + ([] if bounds is None else ["95% interval"])
    multiplier = "Last multiplier" if varying(equilibrium).any() else "Multiplier"
    multiplier += f" ({', '.join(doubts)})" if doubts else ""
    return Listing(["Advertiser", "State", "Budget", multiplier, "Spend", "Value", "Utility"], rows, 2)


def schedule_listing(equilibrium: Equilibrium, conditions: Conditions) -> Listing:
    """The first few multipliers of the first few advertisers whose multipliers change over time."""
    frame, rows = schedule_frame(equilibrium, conditions), []
    for i in np.flatnonzero(varying(equilibrium))[:_MOST_STRETCHES]:
        for own in (spells := frame.loc[[i]])[:_MOST_STRETCHES].itertuples():
            rows.append([own.advertiser, f"{own.start:g} to {own.stop:g}", f"{own.multiplier:.6g}", amount(own.spend)])
        if len(spells) > _MOST_STRETCHES:
            rows.append([own.advertiser, f"{len(spells) - _MOST_STRETCHES:,} more", "", ""])
    return Listing(["Advertiser", "Hours", "Multiplier", "Spend"], rows, 2)


def _states(equilibrium: Equilibrium) -> list[str]:
    market = equilibrium.market
    states = {
        "sits out": ~market.bidders,
        "varies": varying(equilibrium),
        "cannot spend": equilibrium.unspendable,
        "unpaced": market.quasilinear & (equilibrium.multipliers == 1),
        "at target": (equilibrium.spend < 0.99 * market.budgets) & np.isfinite(equilibrium.schedule.setting.targets),
    }
    return np.select(list(states.values()), list(states), "paced").tolist()


def advertiser_listing(comparison: Comparison, shown: Sequence[int]) -> Listing:
    """Each advertiser's means over the seeds under each policy, and at the reference."""
    market, rows = comparison.equilibrium.market, []
    headings = {"multipliers": "Multiplier", "spend": "Spend", "utility": "Utility", "envy": "Envy"}
    headings = {name: text for name, text in headings.items() if name != "envy" or not has_one_bidder(market)}

    def cells(i: int, means: Floats, value: float) -> list[str]:
        means[2:] *= ~(abs(means[2:]) < ROUNDING * value)
        return [*map(amount, means), percent(means[1] / (market.budgets[i] or np.inf))]

    for i in shown:
        for policy, runs in comparison.runs.items():
            means = np.mean([[getattr(run, name)[i] for name in (*headings, "price_regret")] for run in runs], axis=0)
            dry = [run.exhausted_at[i] for run in runs if not np.isnan(run.exhausted_at[i])]
            rows.append([market.names[i], policy, *cells(i, means, runs[0].value[i]), amount(min(dry, default=np.nan))])
        for label, reference in zip(reference_labels(comparison), comparison.references.totals):
            own = np.array([*(getattr(reference, name)[i] for name in headings), np.nan])
            rows.append([market.names[i], label, *cells(i, own, reference.value[i]), "–"])
    return Listing(["Advertiser", "Policy", *headings.values(), "Price regret", "Budget use", "Dry at hour"], rows, 2)


def spread_listing(comparison: Comparison) -> Listing:
    """How budget use is distributed over many advertisers, under the first seed."""
    market, shares = comparison.equilibrium.market, (5, 25, 50, 75, 95)
    spends = [(policy, runs[0].spend) for policy, runs in comparison.runs.items()]
    spends += [(label, one.spend) for label, one in zip(reference_labels(comparison), comparison.references.totals)]
    rows = []
    for label, spend in spends:
        use = spend[market.bidders] / market.budgets[market.bidders] if market.bidders.any() else np.zeros(1)
        rows.append([label, *map(percent, np.percentile(use, shares)), f"{(use == 0).sum():,}"])
    return Listing(["Policy", *(f"{share}th percentile" for share in shares), "Spent nothing"], rows)
