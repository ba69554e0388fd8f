"""A program written for release cf2dd6f, on the public names that it added. Never change what it does.

Run under that release as `python -m tests.released.second_program`, it printed cf2dd6f.json, which holds the first
program's record too.
"""

import json

import numpy as np

import equilibrium
import scenarios
import simulator
from simulator import Auction, Campaign, Conditions, CostTarget, Simulation, simulate, solve_reference
from tests.released import program


@simulator.compiled_policy
class Capped:
    def start(self, brief):
        self.target, self.rate = CostTarget(brief), 0.0
        return brief.middle

    def on_plan(self, status, stage):
        self.rate = stage.rate * stage.impressions / (1 + stage.stop)

    def on_tick(self, status):
        step = 1.05 if status.spend < status.planned + 0.01 * self.rate else 0.95
        return min(status.multiplier * step, self.target.cap(status), 1.0)


def results():
    market, rng = scenarios.example_market().with_impressions(6000), np.random.default_rng(2)
    campaigns = {
        "Meal kits": Campaign(start=5, stop=60, daily_budget=0.9, top_ups=[(30, 0.5)]),
        "City breaks": Campaign(top_ups=[(20, 0.5), (50, 1)], report_delay=0.5),
        "Running shoes": Campaign(daily_budget=1.1, budgets=[1.5, 2.5]),
    }
    days = Conditions(72, [1, 3, 2], campaigns=campaigns, ticks=60, periods=[0, 36])
    costs = Conditions(campaigns={"Car insurance": Campaign(target_cost=0.42)}, ticks=100)
    values, prices = rng.random((2, 900))
    log = Conditions(3, times=np.arange(900) / 300, prices=prices, periods=[0, 1, 2], outcomes="drawn", ticks=50)
    alone = equilibrium.Market([20], values[:, None])
    settings = {
        "days": (market, "first-price", days),
        "slots": (market, Auction("gsp", [1, 0.4]), costs),
        "capped": (market, "first-price", costs),
        "log": (alone, "second-price", log),
    }
    found = {}
    for label, (own, auction, conditions) in settings.items():
        answer = solve_reference(own, auction, conditions)
        found |= {f"{label}.reference.{name}": getattr(answer, name) for name in ("multipliers", "spend", "value")}
        found[f"{label}.schedule"] = answer.schedule.multipliers.ravel()
        for name, policy in {"sda": "sda", "pid": "pid", "own": Capped}.items():
            run = simulate(own, policy, 1, auction=auction, conditions=conditions, regret=True)
            totals = run.spend, run.value, run.regret, run.price_regret, run.plan_deviation, run.periods.budget.ravel()
            found[f"{label}.{name}"] = np.concatenate(totals)
    stepped = Simulation(market, "fixed", 3, conditions=days)
    stepped.advance(40)
    stepped.set_bid(2, 0.5)
    found["stepped"] = [*stepped.status(2), *stepped.finish().spend]
    summary = scenarios.compare(alone, ["sda", "pid"], auction="second-price", conditions=log).summary
    found |= {f"log.{name}": summary[name] for name in ("value_share", "win_rate", "outcomes", "score")}
    changed = scenarios.what_if(scenarios.load_scenario(), {"auction.format": "second-price"})
    found["what_if"] = changed.to_frame()["utility_change"]
    found["sensitivity"] = equilibrium.sensitivity(equilibrium.solve(market)).value.ravel()
    return {name: [float(f"{one:.10g}") for one in numbers] for name, numbers in found.items()}


if __name__ == "__main__":
    record = program.interface() | program.results() | results()
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()) + "\n}")
