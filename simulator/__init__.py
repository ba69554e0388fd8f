"""What happens: impressions stream to advertisers who pace their bids."""

from equilibrium.markets.auction import Auction
from simulator.engine.ledger import Totals
from simulator.observers.recorder import Trajectory
from simulator.observers.territory import Territory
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
from simulator.setting.forecast import Forecast
from simulator.simulation import Simulation, simulate

__all__ = [
    "Auction",
    "Bid",
    "Brief",
    "Campaign",
    "Conditions",
    "CostTarget",
    "Forecast",
    "Periods",
    "Policy",
    "PolicyError",
    "Run",
    "Shift",
    "Simulation",
    "Stage",
    "Status",
    "Territory",
    "Totals",
    "Trajectory",
    "compiled_policy",
    "hindsight",
    "make_policy",
    "policy_names",
    "reference_market",
    "simulate",
    "solve_reference",
]
