import json
import os
import threading
import time
import traceback
from pathlib import Path

import numpy as np
import pytest
from conftest import FADING, NODES, ROOMY, STEADY, audit, has_slots, wait_until

import freshair

BARE = {"scheduler.shield": False, "scheduler.guard": False}


def always_first(situation):
    return np.arange(len(situation.ages)) == 0


def at_random(seed):
    generator = np.random.default_rng(seed)
    return lambda situation: generator.normal(0, 3, len(situation.ages))


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        (STEADY, {}),
        (STEADY, {"frame.rates": "adaptive", "sensor.s1.channel.snr_db": 9, "frame.lead_ms": 15}),
        (NODES, {"sensor.cart.channel": {"snr_db": 18}}),
    ],
)
def test_on_a_certified_network_no_policy_misses(config, changes):
    assert freshair.check(config, set=changes)["verdict"] == "certified"
    for policy in always_first, at_random(1), lambda situation: [np.nan, np.inf, -1e300, 0]:
        summary = freshair.run(config, policy, slots=300, clock="virtual", set=changes)
        assert (summary["measured"]["misses"], summary["model"]["violations"]) == (0, 0)
    bare = freshair.run(config, always_first, slots=50, clock="virtual", set=changes | BARE)
    assert bare["measured"]["misses"] > 0


def test_a_policy_sees_what_the_log_says_and_the_log_has_its_proposals():
    seen = []

    def policy(situation):
        seen.append(situation)
        situation.ages[:] = 0
        return situation.weights * situation.ages / (situation.weights @ situation.ages)

    changes = {"frame.rates": "adaptive", "sensor.s1.refreshes": ["s0"]}
    freshair.run(FADING, policy, slots=60, clock="virtual", out="a", set=changes)
    audit("a")
    folder = freshair.load("a")
    assert [situation.slot for situation in seen] == list(range(60))
    for situation, (_, rows) in zip(seen[:], folder.slots.groupby("slot"), strict=True):
        assert situation.names == tuple(rows.sensor)
        assert situation.places == folder.manifest["cells"]
        np.testing.assert_array_equal(situation.ages, rows.planned_age)
        np.testing.assert_array_equal(situation.rates, rows.rate)
        np.testing.assert_allclose(situation.service, rows.service_lower * rows.rate)
        np.testing.assert_allclose(policy(situation), rows.proposal)
        matrix = situation.service_matrix
        assert (matrix[0, 1], matrix[1, 0]) == (situation.service[1], 0)
        assert situation.cell_ages(3).shape == (32,)
        assert situation.cell_ages(3)[0] == situation.measured_ages[3]
        slack = situation.ages + 1 - situation.deadlines + rows.margin
        np.testing.assert_allclose(situation.thresholds, slack / situation.ages)


class Learner:
    def __init__(self):
        self.heard = []

    def propose(self, situation):
        self.asked = situation
        return (0.25,) * 4

    def learn(self, situation, feedback):
        self.heard.append((situation is self.asked, feedback, threading.current_thread()))


@pytest.mark.parametrize("clock", ["real", "virtual"])
def test_an_object_learns_how_each_of_its_slots_was_decided(clock):
    learner = Learner()
    freshair.run(STEADY, learner, slots=20, clock=clock, set=ROOMY)
    assert len(learner.heard) == 20 if clock == "virtual" else learner.heard
    for is_same, feedback, thread in learner.heard:
        assert is_same and (thread is threading.main_thread()) == (clock == "virtual")
        assert feedback.action.sum() == pytest.approx(1) and feedback.loss >= 11
        assert feedback.subgradient.shape == (4,)


def test_on_the_virtual_clock_a_seed_repeats_and_nothing_is_stale():
    for out in "ab":
        summary = freshair.run(NODES, at_random(3), slots=60, seed=5, clock="virtual", out=out)
        assert summary["timing"]["stale_proposals"] == 0
    assert Path("a/slots.csv").read_text() == Path("b/slots.csv").read_text()


def test_the_radio_goes_on_without_a_policy_and_counts_its_stale_proposals():
    def sleeper(situation):
        # It sleeps through slots, however fast or slow the host is.
        wait_until(lambda: has_slots("a"))
        return [0, 0, 1, 0]

    summary = freshair.run(STEADY, sleeper, slots=60, out="a", set=ROOMY)
    audit("a")
    slots = freshair.load("a").slots.query("sensor == 's2' and status != 'skipped'")
    assert (slots.proposal.iloc[0], slots.proposal.iloc[-1]) == (0.25, 1)
    assert summary["timing"]["stale_proposals"] == (slots.proposal_lag > 1).sum() > 0


def test_a_run_ends_though_its_policy_never_returns(caplog):
    released = threading.Event()
    summary = freshair.run(STEADY, lambda s: released.wait() * s.ages, slots=20, set=ROOMY)
    released.set()
    assert (summary["stopped"], summary["slots"]) == ("finished", 20)
    assert "has not returned" in caplog.text


class Broken(Learner):
    def learn(self, situation, feedback):
        broken(situation)


def broken(situation):
    if situation.slot >= 10:
        raise KeyError("no such weight")
    return situation.ages


@pytest.mark.parametrize("clock", ["real", "virtual"])
@pytest.mark.parametrize("policy", [broken, Broken()])
def test_an_exception_ends_the_run_with_its_traceback_and_a_whole_folder(clock, policy):
    with pytest.raises(KeyError) as raised:
        freshair.run(STEADY, policy, slots=10**9, clock=clock, out="a", set=ROOMY)
    assert traceback.extract_tb(raised.tb)[-1].name == "broken"
    summary = json.loads(Path("a/summary.json").read_text())
    assert summary["stopped"] == "fault" and summary["slots"] >= 7
    assert summary["errors"] == ["the policy failed: KeyError: 'no such weight'"]
    audit("a")


@pytest.mark.parametrize(
    ("answer", "words", "clock"),
    [
        ([1, 0, 0], "has length 3", "real"),
        (np.ones(5), "has length 5", "virtual"),
        (np.ones((1, 4)), r"has shape \[1, 4\]", "virtual"),
        (2, "is 2", "virtual"),
        (None, "is None", "virtual"),
        ([1, None, 0, 0], "is .1, None", "virtual"),
        ({"s0": 1}, "is {'s0': 1}", "virtual"),
    ],
)
def test_a_proposal_that_is_not_a_number_for_each_sensor_raises(answer, words, clock):
    with pytest.raises(freshair.BadInput, match=f"{words}.*each of the 4 sensors"):
        freshair.run(STEADY, lambda _: answer, slots=10**9, clock=clock, out="a", set=ROOMY)
    audit("a")


def test_nan_is_said_once(caplog):
    freshair.run(STEADY, lambda situation: situation.ages * np.nan, slots=9, clock="virtual")
    assert caplog.text.count("NaN") == 1


def test_with_nodes_the_virtual_clock_waits_out_a_long_pause_and_asks_for_no_slot_past_the_end():
    for out, pauses in ("a", [0] * 40), ("b", [0] * 10 + [2.5] + [0] * 29):

        def policy(situation, pauses=pauses):
            time.sleep(pauses[situation.slot])
            return situation.ages

        freshair.run(NODES, policy, slots=40, clock="virtual", out=out)
    assert Path("a/slots.csv").read_text() == Path("b/slots.csv").read_text()


def test_the_folder_stays_where_it_was_when_the_directory_changes():
    here = Path.cwd()
    freshair.run(STEADY, lambda s: os.chdir("/") or s.ages, slots=3, clock="virtual", out="a")
    audit(here / "a")
