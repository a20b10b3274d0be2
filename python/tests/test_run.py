import json
import logging
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from conftest import (
    COMMAND,
    FADING,
    REPOSITORY,
    ROOMY,
    STEADY,
    audit,
    command,
    has_slots,
    wait_until,
)

import freshair


def test_a_run_is_the_commands_run():
    changes = {"frame.rates": "adaptive", "sensor.s1.channel.multipath": [[3, -6.5]]}
    summary = freshair.run(FADING, "edf", slots=80, seed=7, clock="virtual", out="a", set=changes)
    sets = [
        "frame.rates=adaptive",
        "sensor.s1.channel.multipath=[[3,-6.5]]",
        "scheduler.policy=edf",
    ]
    flags = "--slots 80 --seed 7 --clock virtual --out b".split()
    assert command("run", FADING, *flags, *(f"--set={one}" for one in sets)).returncode == 0
    for name in "slots.csv", "config.toml":
        assert Path("a", name).read_text() == Path("b", name).read_text()
    assert summary == json.loads(Path("a/summary.json").read_text())


def test_without_out_nothing_is_written():
    assert freshair.run(slots=5, clock="virtual")["slots"] == 5
    assert not list(Path().iterdir())


def test_samples_can_be_recorded():
    freshair.run(STEADY, slots=5, clock="virtual", out="a", record=True)
    assert "160 cells" in command("replay", "a", "--out", "b").stdout


def test_check_is_the_commands_check():
    for deadline, verdict in (120, "certified"), (40, "overloaded"):
        found = freshair.check(STEADY, set={"sensor.*.deadline_ms": deadline})
        flags = ["--json", "--set", f"sensor.*.deadline_ms={deadline}"]
        assert found == json.loads(command("check", STEADY, *flags).stdout)
        assert found["verdict"] == verdict


def test_values_keep_their_types():
    changes = {
        "sensor.s0.weight": np.float32(2.5),
        "sensor.s0.update_cells": np.int64(8),
        "sensor.s1.weakly_hard": np.array([9, 10]),
        "sensor.s2.channel": {"snr_db": 15, "blocked_ms": [(10, 20)]},
        "sensor.s3.name": "007",
        "scheduler.guard": np.False_,
    }
    freshair.run(STEADY, slots=np.int32(3), clock="virtual", out="a", set=changes)
    manifest = freshair.load("a").manifest
    first, second, _, last = manifest["sensors"]
    assert (first["weight"], first["update_cells"], second["weakly_hard"]) == (2.5, 8, [9, 10])
    assert (last["name"], manifest["guard"]) == ("007", False)


@pytest.mark.parametrize(
    "text",
    [
        None,
        "[[sensor]\n",
        "[[sensor]]\nname = 'a'\ndeadlne_ms = 90\n",
        "[[sensor]]\nname = 'a'\ndeadline_ms = 90\nchannel.trace = 'gone.csv'\n",
    ],
)
def test_bad_input_raises_the_commands_message(text):
    if text is not None:
        Path("bad.toml").write_text(text)
    for call in freshair.run, freshair.check:
        with pytest.raises(freshair.BadInput) as raised:
            call("bad.toml")
        assert command(call.__name__, "bad.toml").stderr == f"error: {raised.value}\n"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"slots": 0}, "slots"),
        ({"slots": 2.5}, "slots"),
        ({"seed": -1}, "seed"),
        ({"seed": 2**70}, "seed"),
        ({"clock": "fast"}, "virtual"),
        ({"policy": "edff"}, "edf"),
        ({"policy": 3}, "propose"),
        ({"record": True}, "give out"),
        ({"set": ["frame.slot_ms=5"]}, "give a dict"),
        ({"set": {"frame.slot_ms": None}}, "frame.slot_ms"),
        ({"set": {"sensor.s9.weight": 2}}, "no sensor `s9`"),
    ],
)
def test_a_bad_argument_is_named_and_leaves_no_folder(arguments, words):
    out = None if "record" in arguments else "a"
    with pytest.raises(ValueError, match=words):
        freshair.run(STEADY, **{"clock": "virtual", "out": out, **arguments})
    assert not Path("a").exists()


def test_a_run_never_overwrites_another():
    freshair.run(slots=3, clock="virtual", out="a")
    with pytest.raises(freshair.BadInput, match="never overwrites"):
        freshair.run(slots=4, clock="virtual", out="a")
    assert freshair.load("a").summary["slots"] == 3


def test_a_run_worse_than_expected_raises_with_its_summary():
    changes = {"expect.miss_rate": 0, "sensor.s0.channel.blocked_ms": [[0, 500]]}
    with pytest.raises(freshair.Unmet, match="expect.miss_rate") as raised:
        freshair.run(STEADY, slots=50, clock="virtual", set=changes)
    assert raised.value.summary["measured"]["misses"] > 0


def test_a_radio_that_fails_raises_with_its_summary():
    with pytest.raises(freshair.RunFailed, match="beacon|loopback") as raised:
        freshair.run(STEADY, clock="virtual", set={"mock.fault": [{"kind": "wrong-antenna"}]})
    assert raised.value.summary["stopped"] == "fault"


def test_warnings_reach_pythons_log(caplog):
    with caplog.at_level(logging.WARNING, "freshair"):
        freshair.run(STEADY, slots=3, clock="virtual", set={"sensor.*.deadline_ms": 40})
    assert "overloaded" in caplog.text


@pytest.mark.parametrize("clock", ["real", "virtual"])
@pytest.mark.parametrize("policy", [None, lambda situation: situation.ages])
def test_other_threads_run_meanwhile(clock, policy):
    seen = []

    def look():
        wait_until(lambda: Path("a/manifest.json").exists())
        seen.append(Path("a/summary.json").exists())

    thread = threading.Thread(target=look)
    thread.start()
    slots = {"real": 10, "virtual": 1000}[clock]
    freshair.run(STEADY, policy, slots=slots, clock=clock, out="a", set=ROOMY)
    thread.join()
    assert seen == [False]


def interrupt(words):
    """Sends Ctrl-C once the run in the folder `a` has slots. Returns the status and standard error."""

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = subprocess.Popen(
        words, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    )
    with process:
        try:
            wait_until(lambda: has_slots("a"))
            process.send_signal(signal.SIGINT)
            _, complaints = process.communicate(timeout=60)
        finally:
            process.kill()
    assert json.loads(Path("a/summary.json").read_text())["stopped"] == "interrupted"
    audit("a")
    return process.returncode, complaints


@pytest.mark.parametrize(
    ("clock", "policy"),
    [
        ("virtual", "None"),
        ("real", "None"),
        ("virtual", "lambda s: s.ages"),
        ("virtual", "lambda s: time.sleep(1000) if s.slot == 20 else s.ages"),
        ("real", "lambda s: s.ages"),
        ("real", "lambda s: all(True for _ in itertools.count())"),
    ],
)
def test_ctrl_c_completes_the_folder_and_is_raised(clock, policy):
    call = f"run({str(STEADY)!r}, {policy}, slots=10**9, clock={clock!r}, out='a', set={ROOMY})"
    script = f"import freshair, itertools, time; freshair.{call}"
    status, complaints = interrupt([sys.executable, "-c", script])
    assert status == -signal.SIGINT and complaints.endswith("KeyboardInterrupt\n")


def test_the_command_takes_ctrl_c_as_the_program_does():
    status, _ = interrupt([COMMAND, *"run --clock virtual --slots 1000000000 --out a".split()])
    assert status == 0


def test_the_command_has_the_programs_version_and_exit_statuses():
    assert command("--version").stdout == f"freshair {freshair.__version__}\n"
    assert command("rn").returncode == 2
    assert command("check", STEADY, "--set", "sensor.*.deadline_ms=40").returncode == 3


def test_the_extras_are_not_needed():
    script = """
import sys
sys.modules.update(gymnasium=None, pandas=None)
import freshair
freshair.run(policy=lambda s: s.ages, slots=3, clock="virtual", out="a")
freshair.load("a")
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stderr.endswith("pip install pandas\n") and Path("a/summary.json").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", (REPOSITORY / page).read_text(), re.DOTALL)
    assert examples and examples[0].count("\n") <= 10
    assert command("init", "network.toml").returncode == 0
    for example in examples:
        subprocess.run([sys.executable, "-c", example], check=True, timeout=120)


@pytest.mark.parametrize("clock", ["real", "virtual"])
def test_exit_ends_a_run_on_a_daemon_thread_and_completes_its_folder(clock):
    script = f"""
import freshair, threading, time
asked = threading.Event()
def policy(situation):
    asked.set()
    time.sleep(0.001)
    return situation.ages
run = lambda: freshair.run(policy=policy, slots=10**6, clock="{clock}", out="a")
threading.Thread(target=run, daemon=True).start()
asked.wait()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
    assert freshair.load("a").summary["stopped"] == "interrupted"


def test_a_policy_in_the_configs_place_is_named():
    with pytest.raises(freshair.BadInput, match="policy="):
        freshair.run(lambda situation: situation.ages)


def test_the_training_example_runs():
    script = REPOSITORY / "python/examples/train.py"
    subprocess.run([sys.executable, script, "--rounds", "2"], check=True, timeout=300)
    assert "Deadline misses" in Path("training.svg").read_text()


def test_a_script_that_outlives_a_hung_driver_keeps_its_files_and_its_status():
    script = """
import freshair, pytest, sys
notes = open("notes", "w")
notes.write("kept")
fault = {"mock.fault": [{"kind": "hung-driver", "at_ms": 100}]}
pytest.raises(freshair.RunFailed, freshair.run, set=fault).match("hung")
sys.exit(7)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 7
    assert Path("notes").read_text() == "kept"
