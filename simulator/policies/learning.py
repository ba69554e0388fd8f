"""Pass each impression and each win to the rule that its advertiser follows."""

from equilibrium.compiled import inline, kernel
from simulator.policies.adaptive import additive_advance, additive_hear
from simulator.policies.mirror_descent import entropic_advance, entropic_hear
from simulator.policies.pacing import ADDITIVE, AVERAGING, ENTROPIC, Pacing
from simulator.policies.sda import sda_advance, sda_hear


@inline
def hear(pacing: Pacing, advertiser: int, paid: float, value: float) -> None:
    if pacing.rule[advertiser] == AVERAGING:
        sda_hear(pacing, advertiser, value)
    elif pacing.rule[advertiser] == ADDITIVE:
        additive_hear(pacing, advertiser, paid)
    elif pacing.rule[advertiser] == ENTROPIC:
        entropic_hear(pacing, advertiser, paid)


@inline
def advance(pacing: Pacing) -> None:
    if pacing.used[AVERAGING]:
        sda_advance(pacing)
    if pacing.used[ADDITIVE]:
        additive_advance(pacing)
    if pacing.used[ENTROPIC]:
        entropic_advance(pacing)


@kernel
def deliver(pacing: Pacing, advertiser: int, paid: float, value: float) -> None:
    """`hear`, for a late report that arrives between batches."""
    hear(pacing, advertiser, paid, value)
