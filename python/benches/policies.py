"""What a Python policy costs, beside a built-in one in the same run. It needs a quiet machine."""

import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

import freshair

CONFIGS = Path(__file__).parents[2] / "configs"
STEADY = CONFIGS / "cells/steady.toml"
ROUNDS = 5


def cost_of_a_call() -> None:
    """The stage `shield` holds the policy's call. `static` proposes the same shares, in Rust."""
    print("virtual clock, µs a slot   static   Python   difference")
    for config in STEADY, CONFIGS / "cells/fading.toml", CONFIGS / "cells/crowd.toml":
        sensors = len(freshair.check(config)["sensors"])
        equal = np.full(sensors, 1 / sensors)
        alike = {"sensor.*.deadline_ms": max(200, 20 * sensors), "sensor.*.weight": 1}

        def nothing(_: freshair.Situation, shares: Any = equal) -> Any:
            return shares

        def median_us(policy: Any, config: Path = config, changes: Any = alike) -> float:
            summary = freshair.run(config, policy, slots=2000, clock="virtual", set=changes)
            return float(summary["timing"]["stages"]["shield"]["p50_us"])

        pairs = [(median_us("static"), median_us(nothing)) for _ in range(ROUNDS)]
        rust, python = (statistics.median(column) for column in zip(*pairs, strict=True))
        print(f"{sensors:>3} sensors {rust:21.1f} {python:8.1f} {python - rust:12.1f}")


def sleeps(situation: freshair.Situation) -> Any:
    time.sleep(0.1)
    return situation.ages


def computes(situation: freshair.Situation) -> Any:
    until = time.monotonic() + 0.1
    while time.monotonic() < until:
        pass
    return situation.ages


def late_slots() -> None:
    policies: dict[str, Any] = {
        "built in": None,
        "answers at once": lambda situation: situation.ages,
        "sleeps 100 ms": sleeps,
        "computes 100 ms": computes,
    }
    counts = {name: np.zeros(4, int) for name in policies}
    # They take turns, so that a bad minute of the host's is shared.
    for _ in range(ROUNDS):
        for name, policy in policies.items():
            summary = freshair.run(STEADY, policy, slots=600)
            late, stale = (summary["timing"][key] for key in ("late_slots", "stale_proposals"))
            counts[name] += summary["slots"], late, stale, summary["measured"]["misses"]
    print(f"\n{'real clock':<16}{'slots':>8}{'late':>8}{'stale':>8}{'misses':>8}")
    for name, row in counts.items():
        print(f"{name:<16}" + "".join(f"{count:>8}" for count in row))


if __name__ == "__main__":
    cost_of_a_call()
    late_slots()
