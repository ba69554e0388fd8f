"""The one table of measures. Rankings, reports, sweeps and the live page all read it."""

from typing import Literal, NamedTuple


class Measure(NamedTuple):
    """How a measure is shown and ranked. A `share` is shown as a percentage, and `sentence` goes under its tables.

    `parts` names the entries of `Delivery.parts` that it is made of: one for a total, or two for a ratio of totals. A
    measure without parts cannot be split by period.
    """

    heading: str
    unit: Literal["share", "money", "amount"]
    better: Literal["lower", "higher"]
    sentence: str = ""
    parts: tuple[str, ...] = ()


_DISTANCE = "Distance is the mean of the spend gap, the utility gap and envy."
_GAPS = "Gaps from the reference are shares of its revenue, with utility priced at what value costs there."
_PRICE_REGRET = (
    "Price regret adds up what each advertiser alone could have gained in hindsight, at the prices paid, as a share of "
    "the reference's revenue. All count the same cheap impressions, so it is not money lost, and can pass 100%."
)
_REGRET = "Regret buys at the bid to beat, so under first price it stays above 0 even at the equilibrium."
_DRY = "The first budget or daily budget to run dry did so this far into its own span of time."
_PLAN = "Deviation from plan is the mean gap between spend and plan, as a share of budgets."
_BREACH = "Over target is the spend beyond target × outcomes in each period, as a share of all that the targets allow."
_WORST = (
    "Furthest over is the advertiser furthest over its target, by its own estimates of value. For a lone bidder, spend "
    "beyond a soft budget counts too."
)
_SCORE = (
    "The score adds up each period's outcomes × min(1, (target / cost per outcome)²). Value stands for outcomes where "
    "none are counted."
)
_BOUND = "The bound is the utility of the best bundle in hindsight, if each impression cost just its logged price."

MEASURES = {
    "distance": Measure("Distance", "share", "lower", _DISTANCE),
    "spend_gap": Measure("Spend gap", "share", "lower", _GAPS),
    "utility_gap": Measure("Utility gap", "share", "lower", _GAPS),
    "envy": Measure(
        "Envy", "share", "lower", "Envy counts beyond the reference's own, and at most as the two gaps together."
    ),
    "multiplier_gap": Measure("Multiplier gap", "share", "lower"),
    "hindsight_distance": Measure("Distance from hindsight equilibrium", "share", "lower"),
    "price_regret": Measure("Price regret", "share", "lower", _PRICE_REGRET),
    "regret": Measure("Regret", "share", "lower", _REGRET),
    "budget_use": Measure("Budget use", "share", "higher"),
    "first_exhaustion": Measure("First budget dry at", "share", "higher", _DRY),
    "plan_deviation": Measure("Deviation from plan", "share", "lower", _PLAN),
    "revenue": Measure("Revenue", "money", "higher"),
    "liquid_welfare": Measure("Liquid welfare", "money", "higher"),
    "nash_welfare": Measure("Nash welfare", "money", "higher"),
    "value_share": Measure("Value / reference", "share", "higher", "", ("value", "equilibrium_value")),
    "value": Measure("Value", "amount", "higher", "", ("value",)),
    "spend": Measure("Spend", "money", "higher", "", ("spend",)),
    "wins": Measure("Wins", "amount", "higher", "", ("wins",)),
    "win_rate": Measure("Win rate", "share", "higher", "The win rate is of impressions offered.", ("wins", "offered")),
    "cost_per_value": Measure("Cost per value", "amount", "lower", "", ("spend", "value")),
    "outcomes": Measure("Outcomes", "amount", "higher", "", ("outcomes",)),
    "cost_per_outcome": Measure("Cost per outcome", "amount", "lower", "", ("spend", "outcomes")),
    "target_breach": Measure("Over target", "share", "lower", _BREACH, ("excess", "allowed")),
    "score": Measure("Score", "amount", "higher", _SCORE, ("score",)),
    "utility": Measure("Utility", "amount", "higher", "", ("utility",)),
    "worst_breach": Measure("Furthest over", "share", "lower", _WORST),
    "bound": Measure("Bound", "amount", "higher", _BOUND),
    "bound_share": Measure("Share of the bound", "share", "higher", _BOUND),
}
GAPS = ("distance", "spend_gap", "utility_gap", "envy", "multiplier_gap")
WELFARE = ("revenue", "liquid_welfare", "nash_welfare")


def heading(measure: str, reference: str = "reference") -> str:
    """The heading of a measure, with the word "reference" replaced by the name that the reference has in these runs."""
    return MEASURES[measure].heading.replace("reference", reference)
