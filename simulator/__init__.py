"""What happens: impressions stream to advertisers who pace their bids."""

from equilibrium.markets.auction import Auction
from simulator.observers.recorder import Trajectory
from simulator.policies import (
    Bid,
    Brief,
    CostTarget,
    Policy,
    PolicyError,
    Stage,
    Status,
    compiled_policy,
    make_policy,
    policy_names,
)
from simulator.reference import hindsight, reference_market, solve_reference
from simulator.run import Periods, Run
from simulator.setting.conditions import Campaign, Conditions, Shift
from simulator.simulation import Simulation, simulate

__all__ = [
    "Auction",
    "Bid",
    "Brief",
    "Campaign",
    "Conditions",
    "CostTarget",
    "Periods",
    "Policy",
    "PolicyError",
    "Run",
    "Shift",
    "Simulation",
    "Stage",
    "Status",
    "Trajectory",
    "compiled_policy",
    "hindsight",
    "make_policy",
    "policy_names",
    "reference_market",
    "simulate",
    "solve_reference",
]
