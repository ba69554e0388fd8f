import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from equilibrium import InputError, Market
from scenarios import example_market
from simulator import Campaign, Conditions, make_policy, simulate

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.utils.env_checker import check_env  # noqa: E402

from simulator.gym import AgentPolicy, BiddingEnv  # noqa: E402

MARKET, NAME, PLACE = example_market().with_impressions(3000), "Meal kits", 2
LATE = Campaign(start=3.5, stop=20, report_delay=1.5, target_cost=0.4, top_ups=[(9, 0.2)])
SETTINGS = [
    ("first-price", Conditions(ticks=12), 12),
    ("gsp", Conditions(ticks=24, campaigns={NAME: LATE}), 17),
    ("second-price", Conditions(ticks=4, periods=[0, 6, 12]), 12),
]


def play(env, agent, seed):
    (observation, _), rewards, done = env.reset(seed=seed), [], False
    while not done:
        observation, reward, done, truncated, info = env.step(agent(observation))
        assert observation in env.observation_space and not truncated and ("optimum" in info) == done
        rewards.append(reward)
    return rewards, info


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_checks():
    check_env(BiddingEnv(MARKET, NAME, conditions=Conditions(ticks=12)))


@pytest.mark.parametrize(("auction", "conditions", "steps"), SETTINGS)
def test_a_constant_action_gives_what_fixed_does(auction, conditions, steps):
    env = BiddingEnv(MARKET, NAME, "sda", auction, conditions)
    action = env.action_for(0.6)
    assert env.multiplier_for(action) == pytest.approx(0.6)
    rewards, info = play(env, lambda observation: action, 7)
    fixed = {NAME: make_policy("fixed", multiplier=env.multiplier_for(action))}
    run = simulate(MARKET, fixed, 7, auction=auction, conditions=conditions)
    pd.testing.assert_frame_equal(env.run.to_frame(), run.to_frame(), check_exact=True)
    assert len(rewards) == steps and sum(rewards) == pytest.approx(run.utility[PLACE]) and info["spend"] > 0


@pytest.mark.parametrize(("auction", "conditions", "steps"), SETTINGS)
def test_an_agent_acts_as_a_policy_just_as_in_the_environment(auction, conditions, steps):
    def agent(observation):
        return [0.4 + observation @ [0.1, 0.1, 2, -0.1, 0.1, -0.3]]

    env = BiddingEnv(MARKET, NAME, "sda", auction, conditions)
    play(env, agent, 3)
    run = simulate(MARKET, {NAME: AgentPolicy(agent)}, 3, auction=auction, conditions=conditions)
    pd.testing.assert_frame_equal(env.run.to_frame(), run.to_frame(), check_exact=True)


def test_an_episode_by_hand():
    # By price per value the best bundle is the third row, the first, and half of the fourth: 6 + 2 + 1.
    conditions = Conditions(4, ticks=2, times=[0.5, 1.5, 2.5, 3.5], prices=[1, 4, 1, 4])
    env = BiddingEnv(Market([4], [[2], [1], [6], [2]], names=["me"]), "me", "sda", "second-price", conditions)
    env.reset(seed=1)
    observation, reward, *_ = env.step(env.action_for(1))
    assert observation[:4] == pytest.approx([1 / 2, 3 / 4, 1 / 4, -1 / 3]) and reward == 2
    *_, info = env.step(env.action_for(1))
    assert (info["utility"], info["optimum"]) == pytest.approx((8, 9))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0])


@pytest.mark.parametrize(
    ("campaign", "optimum"),
    [(Campaign(), 8), (Campaign(daily_budget=1), 4), (Campaign(target_cost=0.5), 4), (Campaign(top_ups=[(40, 9)]), 10)],
)
def test_the_optimum_keeps_every_limit(campaign, optimum):
    # The first day offers 3 for 1, and 1 for 1. The second offers 4 for 4, and after the top-up 2 for 4.
    conditions = Conditions(48, times=[1, 2, 30, 41], prices=[1, 1, 4, 4], campaigns=campaign, ticks=2)
    env = BiddingEnv(Market([6], [[3], [1], [4], [2]], names=["me"]), "me", "sda", "second-price", conditions)
    assert play(env, lambda observation: [0], 1)[1]["optimum"] == pytest.approx(optimum)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="did you mean 'Meal kits'"):
        BiddingEnv(MARKET, "Meal kit")
    with pytest.raises(InputError, match="nothing to learn"):
        BiddingEnv(Market([0, 1], [[1, 1]], names=["a", "b"]), "a")
    env = BiddingEnv(MARKET, NAME)
    env.reset()
    for action in (np.nan, [0, 0], "up"):
        with pytest.raises(InputError, match="expected one number"):
            env.step(action)
    with pytest.raises(InputError, match="actions reach from"):
        env.action_for(2)


def test_the_study_trains_an_agent_that_beats_no_pacing(pacelab):
    pacelab("study", "learning", "--quick", "--out", "out")
    shares = pd.read_csv("out/table.csv").groupby("policy")["share_of_optimum"]
    assert shares.last()["agent"] > max(0.9, shares.first()["agent"], shares.last()["unpaced"])


def test_without_the_extra_the_study_says_so(folder):
    script = "import sys; sys.modules['gymnasium'] = None; from scenarios.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", script, "study", "learning"], capture_output=True, text=True)
    assert "install pacelab's extra 'rl'" in done.stderr and "Traceback" not in done.stderr
    assert not list(folder.iterdir())


@pytest.mark.filterwarnings("error")
def test_gymnasium_makes_it_with_or_without_arguments():
    check_env(gymnasium.make("pacelab/Bidding-v0", conditions=Conditions(ticks=4), render_mode=None).unwrapped)
    settings = {"market": MARKET, "advertiser": NAME, "conditions": Conditions(ticks=4)}
    made, built = gymnasium.make("pacelab/Bidding-v0", **settings), BiddingEnv(**settings)
    assert play(made, lambda _: np.ones(1, "f4"), 3) == play(built, lambda _: [1], 3)
    with pytest.raises(InputError, match="nothing to render"):
        BiddingEnv(render_mode="human")


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("seed", [4, None])
def test_a_copy_goes_on_as_the_original_does_from_any_point(twin, seed):
    env = twin(BiddingEnv(MARKET, NAME, "predictive", "gsp", Conditions(ticks=6, campaigns=Campaign(report_delay=1))))
    env.reset(seed=seed)
    for action in np.linspace(-0.5, 1, 6):
        np.testing.assert_equal(twin(env).step([action]), env.step([action]))
    other = twin(env)
    assert np.array_equal(other.run.spend, env.run.spend)
    other.reset(), env.reset()
    np.testing.assert_equal(other.step([0.5]), env.step([0.5]))
