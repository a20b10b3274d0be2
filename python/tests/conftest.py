import subprocess
import sys
import time
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[2]
COMMAND = str(Path(sys.executable).with_name("freshair"))
STEADY = REPOSITORY / "configs/cells/steady.toml"
FADING = REPOSITORY / "configs/cells/fading.toml"
NODES = REPOSITORY / "configs/nodes.toml"
# Slots that a busy host can keep by the wall clock.
ROOMY = {"frame.slot_ms": 20, "frame.lead_ms": 20, "sensor.*.deadline_ms": 600}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(*words):
    return subprocess.run([COMMAND, *map(str, words)], capture_output=True, text=True, timeout=120)


def audit(folder):
    """Fails unless the folder is whole, and agrees with itself."""
    audited = command("audit", folder)
    assert audited.returncode == 0 and "summary.json agrees too" in audited.stdout, audited
    assert (Path(folder) / "latency-total.hgrm").exists()


def wait_until(holds):
    for _ in range(6000):
        if holds():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def has_slots(folder):
    log = Path(folder) / "slots.csv"
    return log.exists() and log.read_text().count("\n") > 8
