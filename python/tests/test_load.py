import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import FADING, REPOSITORY, STEADY

import freshair

STORED = REPOSITORY / "tests/formats"


def assert_is_the_file(folder):
    """Compares with pandas' own reading of the file."""
    slots = freshair.load(folder).slots
    texts = dict.fromkeys(["sensor", "status", "delivered_cells", "lost_cells"], str)
    plain = pd.read_csv(Path(folder, "slots.csv"), dtype=texts)
    assert list(slots)[: plain.shape[1]] == list(plain)
    for name in plain:
        if name in texts:
            assert list(slots[name]) == list(plain[name].fillna(""))
        else:
            np.testing.assert_allclose(slots[name].astype(float), plain[name], 1e-12, err_msg=name)
    return slots


def test_every_column_is_there_with_its_type():
    changes = {"radio.antennas": 2, "sensor.s0.channel.blocked_ms": [[0, 200]]}
    summary = freshair.run(FADING, slots=30, clock="virtual", out="a", set=changes)
    slots = assert_is_the_file("a")
    assert freshair.load("a").summary == summary
    assert slots.miss.sum() == summary["measured"]["misses"] > 0
    kinds = slots.dtypes.astype(str)
    assert set(kinds[["late", "sent", "observed", "miss", "covered"]]) == {"bool"}
    assert set(kinds[["sensor", "status"]]) == {"category"}
    assert set(kinds[["slot", "cells", "delivered"]]) == {"int64"}
    assert kinds["sample_time"] == "Int64" and slots.sample_time.isna().any()


def test_names_stay_text():
    names = ["NA", "007", "1e3", 'a, "b"']
    changes = {f"sensor.s{index}.name": name for index, name in enumerate(names)}
    freshair.run(STEADY, slots=2, clock="virtual", out="a", set=changes)
    assert list(freshair.load("a").slots.sensor) == names * 2


@pytest.mark.parametrize("folder", ["1/run", "2/run", "2/slow-policy"])
def test_every_released_format_opens(folder):
    slots = assert_is_the_file(STORED / folder)
    assert {"rate", "sent_cells", "time_ms", "miss"} <= set(slots)
    assert slots.miss.sum() == freshair.load(STORED / folder).summary["measured"]["misses"]


def test_a_killed_run_opens_up_to_its_last_whole_slot():
    freshair.run(STEADY, slots=5, clock="virtual", out="a")
    Path("a/summary.json").unlink()
    log = Path("a/slots.csv")
    log.write_bytes(log.read_bytes()[:-20])
    folder = freshair.load("a")
    assert folder.summary is None and len(folder.slots) == 4 * 4
    log.write_text(log.read_text().splitlines(keepends=True)[0])
    assert freshair.load("a").slots.shape == (0, 32)


def test_a_damaged_folder_is_refused_by_file_and_line():
    with pytest.raises(freshair.BadInput, match="nowhere: it has no manifest.json"):
        freshair.load("nowhere")
    shutil.copytree(STORED / "1/run", "a")
    log = Path("a/slots.csv")
    log.write_text(log.read_text().replace("\n1,", "\none,"))
    with pytest.raises(freshair.BadInput, match=r"slots.csv:\d+: slot is `one`"):
        freshair.load("a")
