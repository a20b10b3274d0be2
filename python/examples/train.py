"""Trains a policy for the least weighted mean age, and plots it with and without shield and guard.

The policy gives the slot to the sensor with the highest score, a sum of three features. The
cross-entropy method finds their factors. Training has no shield and no guard, so the policy is at its
best without them. After each round it is tried both ways, on a seed that training never uses.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import freshair

Array = NDArray[np.float64]

NETWORK = Path(__file__).with_name("network.toml")
BARE = {"scheduler.shield": False, "scheduler.guard": False}
WAYS = {"with shield and guard": {}, "without": BARE}
COLOURS = "#0072b2", "#d55e00"
CANDIDATES, ELITE = 16, 4
TRAINING_SLOTS, TRIAL_SLOTS, TRIAL_SEED = 150, 1000, 1_000_000


def policy(factors: Array, situation: freshair.Situation) -> Array:
    features = np.log([situation.measured_ages + 1, situation.weights, situation.useful_shares])
    scores = factors @ features
    shares: Array = np.zeros_like(scores)
    shares[scores.argmax()] = 1
    return shares


def score(factors: Array, changes: dict[str, bool], slots: int, seed: int) -> tuple[float, int]:
    """The weighted mean age in ms, and the misses."""
    own = partial(policy, factors)
    summary = freshair.run(NETWORK, own, slots=slots, seed=seed, clock="virtual", set=changes)
    return summary["measured"]["weighted_mean_age_ms"], summary["measured"]["misses"]


def train(rounds: int) -> Array:
    """Returns the scores of each round, each way."""
    generator = np.random.default_rng(0)
    mean, spread = np.zeros(3), np.ones(3)
    history = []
    # A run lets other threads work, so threads use every core.
    with ThreadPoolExecutor() as pool:
        for done in range(rounds + 1):
            if done:
                candidates = generator.normal(mean, spread, (CANDIDATES, 3))
                one = partial(score, changes=BARE, slots=TRAINING_SLOTS, seed=done)
                ages = [age for age, _ in pool.map(one, candidates)]
                elite = candidates[np.argsort(ages)[:ELITE]]
                mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.05
            trial = partial(score, mean, slots=TRIAL_SLOTS, seed=TRIAL_SEED)
            history.append(list(pool.map(trial, WAYS.values())))
            results = zip(WAYS, history[-1], strict=True)
            told = (f"{way} {age:.1f} ms, {misses} misses" for way, (age, misses) in results)
            print(f"round {done}:", "; ".join(told), flush=True)
    return np.array(history)


def panel(left: int, title: str, values: Array) -> str:
    """An SVG chart with a line for each column of `values`, on a scale that is linear near 0 only."""
    ticks = [0, 10, 30, 100, 300, 1000, 3000, 10000]
    ticks = ticks[: max(2, int(np.searchsorted(ticks, values.max())) + 1)]
    xs = np.linspace(left, left + 300, len(values))

    def height(value: float) -> float:
        return 250 - 200 * float(np.arcsinh(value / 10) / np.arcsinh(ticks[-1] / 10))

    def text(x: float, y: float, words: object, anchor: str = "middle") -> str:
        return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{words}</text>'

    parts = [text(left + 150, 30, title), text(left + 150, 288, "Round of training")]
    parts += [text(x, 270, done) for done, x in enumerate(xs)][:: 1 + len(xs) // 12]
    for tick in ticks:
        parts.append(f'<path d="M{left} {height(tick):.1f}h300" stroke="#ddd"/>')
        parts.append(text(left - 8, height(tick) + 4, tick, "end"))
    for line, colour in zip(values.T, COLOURS, strict=True):
        points = " ".join(f"{x:.1f},{height(y):.1f}" for x, y in zip(xs, line, strict=True))
        parts.append(
            f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2.5"/>'
        )
    return "\n".join(parts)


def plot(history: Array) -> str:
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 325" font-family="sans-serif"',
        ' font-size="13"><rect width="760" height="325" fill="white"/>',
        panel(55, "Weighted mean age, ms", history[:, :, 0]),
        panel(435, f"Deadline misses in {TRIAL_SLOTS} slots", history[:, :, 1]),
    ]
    for x, way, colour in zip((240, 440), WAYS, COLOURS, strict=True):
        parts.append(f'<path d="M{x} 310h20" stroke="{colour}" stroke-width="2.5"/>')
        parts.append(f'<text x="{x + 26}" y="314">{way}</text>')
    return "\n".join([*parts, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=12)
    parser.add_argument("--out", type=Path, default=Path("training.svg"))
    arguments = parser.parse_args()
    print("The network is", freshair.check(NETWORK)["verdict"])
    arguments.out.write_text(plot(train(arguments.rounds)))
    print("Plot:", arguments.out)


if __name__ == "__main__":
    main()
