import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from conftest import FADING, NODES, STEADY, audit
from gymnasium.utils.env_checker import check_env

import freshair
from freshair.env import observe


def make(config, **arguments):
    return gymnasium.make("freshair/Cell-v0", config=config, **arguments)


def agent(observation):
    return observation.reshape(5, -1)[0] ** 2


def play(env, **reset):
    """Returns the last info, and the sums of the steps, rewards, slots and misses."""
    (observation, info), sums = env.reset(**reset), np.zeros(4)
    while "summary" not in info:
        observation, reward, terminated, truncated, info = env.step(agent(observation))
        assert not terminated and truncated == ("summary" in info)
        sums += 1, reward, info["slots"], info["misses"]
    return info, sums


@pytest.mark.parametrize("config", [None, FADING, NODES])
def test_gymnasiums_own_checker_has_no_complaint(config):
    with make(config) as env:
        check_env(env.unwrapped)


@pytest.mark.parametrize(("config", "name"), [(FADING, "s0"), (NODES, "belt")])
def test_an_episode_is_the_run_of_its_seed_and_its_rewards_add_up(config, name):
    changes = {f"sensor.{name}.channel.blocked_ms": [[300, 600]]}
    with make(config, slots=90, set=changes) as env:
        info, (steps, reward, slots, misses) = play(env, seed=11, options={"out": "a"})
    measured = info["summary"]["measured"]
    assert steps == slots == 90 and misses == measured["misses"] > 0
    assert reward == pytest.approx(-90 * measured["weighted_mean_age_ms"])
    arguments = {"slots": 90, "seed": 11, "clock": "virtual", "out": "b", "set": changes}
    freshair.run(config, lambda situation: agent(observe(situation)), **arguments)
    assert Path("a/slots.csv").read_text() == Path("b/slots.csv").read_text()


def test_a_seed_repeats_the_episodes_that_follow_it_and_they_differ():
    with make(FADING, slots=30) as env:
        rewards = [play(env, seed=seed)[1][1] for seed in (4, None, None, 4, None, None)]
    assert rewards[:3] == rewards[3:] and len(set(rewards)) == 3


def test_closing_in_mid_episode_completes_the_folder():
    with make(NODES) as env:
        env.reset(seed=1, options={"out": "a"})
        for _ in range(20):
            env.step(env.action_space.sample())
    audit("a")
    assert freshair.load("a").summary["stopped"] == "interrupted"


def test_misuse_raises_and_a_wrong_action_loses_nothing():
    with make(STEADY, slots=1) as env:
        env.reset()
        with pytest.raises(freshair.BadInput, match="the action has length 2"):
            env.unwrapped.step([1, 0])
        assert env.step(np.ones(4, np.float32))[3]
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(np.ones(4, np.float32))
        with pytest.raises(freshair.BadInput, match="'folder'"):
            env.reset(options={"folder": "a"})


def test_only_a_private_mock_is_stepped():
    with pytest.raises(freshair.BadInput, match="a mock of its own"):
        make(STEADY, set={"radio.device": "mock,air=air.sock"}).reset()


def test_vector_environments_work():
    envs = gymnasium.make_vec("freshair/Cell-v0", 2, config=STEADY, slots=3)
    envs.reset(seed=1)
    truncated = [envs.step(envs.action_space.sample())[3].all() for _ in range(7)]
    envs.close()
    assert truncated == [False, False, True, False, False, False, True]


def test_a_copy_is_a_new_environment_of_the_same_config():
    with make(FADING, slots=20, set={"frame.rates": "adaptive"}) as env:
        env.reset()
        with pickle.loads(pickle.dumps(env)) as copy:
            assert list(play(copy, seed=3)[1]) == list(play(env, seed=3)[1])


def test_a_forked_child_cannot_step_its_parents_episode_and_can_begin_its_own():
    script = """
import freshair, os, pytest, sys
env = freshair.env.CellEnv()
env.reset()
if child := os.fork():
    assert os.waitpid(child, 0)[1] == 0
else:
    pytest.raises(freshair.RunFailed, env.step, [1, 0, 0, 0]).match("before a fork")
    env.reset()
env.step([1, 0, 0, 0])
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_an_overloaded_network_and_nan_are_warned_of(caplog):
    with make(STEADY, set={"sensor.*.deadline_ms": 40}) as env:
        assert "overloaded" in caplog.text
        env.reset()
        env.unwrapped.step([np.nan] * 4)
    assert "NaN" in caplog.text
