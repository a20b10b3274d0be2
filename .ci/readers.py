"""Opens a recorded run with other people's readers: PyPI's sigmf and hdrhistogram."""

import json
import sys
from pathlib import Path

import numpy
import sigmf
from hdrh.histogram import HdrHistogram
from hdrh.log import HistogramLogReader

HOUR_NS: int = 3_600_000_000_000


def check_recording(folder: Path, summary: dict) -> None:
    recording = sigmf.fromfile(str(folder / "recording.sigmf-meta"))
    recording.validate()
    sensor = summary["sensors"][0]["name"]
    bursts = [note for note in recording.get_annotations() if note["core:label"] == sensor]
    assert len(bursts) >= summary["slots"], len(bursts)
    burst = recording.read_samples(bursts[-1]["core:sample_start"], bursts[-1]["core:sample_count"])
    level_db = 10 * numpy.log10(numpy.mean(abs(burst) ** 2)) - summary["radio"]["noise_floor_dbfs"]
    assert abs(level_db - 20) < 1, f"the annotation is not on a 20 dB burst: {level_db}"


def check_latency_log(folder: Path, summary: dict) -> None:
    reader = HistogramLogReader(str(folder / "latency.hlog"), HdrHistogram(1, HOUR_NS, 3))
    stages: dict[str, HdrHistogram] = {}
    while (interval := reader.get_next_interval_histogram()) is not None:
        stages.setdefault(interval.get_tag(), HdrHistogram(1, HOUR_NS, 3)).add(interval)
    for stage, figures in summary["timing"]["stages"].items():
        assert stages[stage].get_total_count() == summary["slots"], stage
        assert abs(stages[stage].get_max_value() / 1e3 / figures["max_us"] - 1) < 0.002, stage


def main(folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text())
    check_recording(folder, summary)
    check_latency_log(folder, summary)
    print("sigmf and hdrhistogram read the run")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
