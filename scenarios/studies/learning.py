"""Can an agent that is trained on whole days learn to pace as well as the built-in policies?"""

from functools import partial

import numpy as np
import pandas as pd

from equilibrium import InputError
from scenarios import Findings, add_legend, example_market, new_figure, study_main
from simulator import Conditions, simulate

ADVERTISER, RIVALS, AUCTION, HOURLY = "Meal kits", "adaptive", "second-price", Conditions(ticks=24)
BUILT_IN = ("predictive", "pid", "adaptive", "unpaced")


def agent(weights: np.ndarray, observation: np.ndarray) -> float:
    """Start from a learnt action, and then move it by how far spend is behind plan and how fast it now runs."""
    time_left, _, behind_plan, spend_rate, last_action, _ = observation
    if time_left == 1:
        return weights[0]
    return last_action + weights[1] * behind_plan / time_left + weights[2] * spend_rate / 5


def study(quick: bool = False) -> Findings:
    try:
        from simulator.gym import AgentPolicy, BiddingEnv
    except ImportError as error:
        raise InputError(f"the study is skipped, as {error}") from None
    market, rng = example_market().with_impressions(5_000 if quick else 10_000), np.random.default_rng(1)
    env, place = BiddingEnv(market, ADVERTISER, RIVALS, AUCTION, HOURLY), market.names.index(ADVERTISER)

    def episode(weights: np.ndarray, seed: int) -> float:
        (observation, _), done = env.reset(seed=seed), False
        while not done:
            observation, _, done, _, info = env.step(np.array([agent(weights, observation)], np.float32))
        return info["utility"] / info["optimum"]

    def on_unseen_days(policy: object) -> float:
        policies = [policy if name == ADVERTISER else RIVALS for name in market.names]
        days = range(1000, 1002 if quick else 1005)
        runs = [simulate(market, policies, day, auction=AUCTION, conditions=HOURLY, regret=True) for day in days]
        won = sum(run.utility[place] for run in runs)
        return won / (won + sum(run.regret[place] for run in runs if run.regret is not None))

    # The cross-entropy method: draw weights, try them all on one new day, and refit to the best quarter.
    mean, spread, size, rows = np.zeros(3), np.full(3, 0.7), 12 if quick else 20, []
    for day in range(3 if quick else 10):
        rows.append(("agent", day * size, on_unseen_days(AgentPolicy(partial(agent, mean)))))
        tried = rng.normal(mean, spread, (size, 3))
        best = tried[np.argsort([-episode(weights, day) for weights in tried])[: size // 4]]
        mean, spread = best.mean(0), (best.std(0) + spread) / 2
    rows.append(("agent", len(rows) * size, on_unseen_days(AgentPolicy(partial(agent, mean)))))
    curve = pd.DataFrame(rows, columns=["policy", "episodes", "share_of_optimum"])
    others = pd.DataFrame({"policy": BUILT_IN, "episodes": 0, "share_of_optimum": map(on_unseen_days, BUILT_IN)})

    figure, (ax,) = new_figure(f"How soon does an agent learn to bid for {ADVERTISER}?", 1, 3.6)
    ax.plot(curve["episodes"], 100 * curve["share_of_optimum"], "o-", label="the agent")
    for policy, share, marker in zip(BUILT_IN, others["share_of_optimum"], "sD^v"):
        ax.plot([0, rows[-1][1]], [100 * share] * 2, marker=marker, markersize=4, linewidth=1, label=policy)
    ax.axhline(100, color="black", linestyle="--", linewidth=1, label="best bundle in hindsight")
    ax.set(xlabel="episodes of training", ylabel="utility on unseen days (% of the optimum)")
    add_legend(figure)

    beside = ", ".join(f"{policy} {share:.1%}" for policy, share in zip(BUILT_IN, others["share_of_optimum"]))
    answer = f"After {rows[-1][1]} episodes the agent wins {rows[-1][2]:.1%} of the optimum on unseen days; {beside}."
    return Findings(answer, pd.concat([curve, others], ignore_index=True), {"learning": figure})


if __name__ == "__main__":
    study_main(study)
