#!/usr/bin/env python3
r"""Draws docs/ages.svg from two runs of a network whose first sensor is blocked now and then.

freshair run configs/cells/blocked.toml --clock virtual --out runs/freshair
freshair run configs/cells/blocked.toml --clock virtual --out runs/paper \
    --set scheduler.guard=false --set scheduler.fallback=minimax
python3 docs/ages.py runs/paper runs/freshair > docs/ages.svg
"""

import csv
import html
import json
import math
import sys
from pathlib import Path

LEFT, TOP, WIDTH, HEIGHT, GAP = 56, 50, 370, 190, 24
LOWEST, HIGHEST = 0.15, 30
# Middle tones on no background, which can be read on a white page and on a black one.
GREY, RED, COLOURS = "#7d8590", "#e5484d", ["#2f81f7", "#1a9e77", "#c98500"]


def y_of(ratio):
    return HEIGHT * math.log(HIGHEST / max(ratio, LOWEST)) / math.log(HIGHEST / LOWEST)


def text(x, y, words, style=""):
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{html.escape(words)}</text>'


def curve(ratios, style):
    """The highest age in each pixel column, with level stretches left as one segment."""
    columns = (
        ratios[x * len(ratios) // WIDTH : (x + 1) * len(ratios) // WIDTH] for x in range(WIDTH)
    )
    ys = [f"{y_of(max(column)):.1f}" for column in columns]
    points = (f"{x},{y}" for x, y in enumerate(ys) if x == 0 or ys[x - 1 : x + 2] != [y] * 3)
    return f'<polyline points="{" ".join(points)}" fill="none" {style}/>'


def panel(title, folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    deadlines = {sensor["name"]: sensor["deadline_ms"] for sensor in manifest["sensors"]}
    ratios = {name: [] for name in deadlines}
    with open(folder / "slots.csv", newline="") as log:
        for row in csv.DictReader(log):
            ratios[row["sensor"]].append(float(row["measured_age_ms"]) / deadlines[row["sensor"]])
    blocked, *healthy = ratios.values()
    misses = sum(ratio > 1 for sensor in healthy for ratio in sensor)
    seconds = len(blocked) * manifest["slot_samples"] / manifest["sample_rate"]

    yield text(0, -30, title, 'font-size="15" font-weight="600"')
    yield text(
        0,
        -12,
        f"the healthy sensors miss in {misses:,} of {len(blocked) * len(healthy):,} sensor-slots",
    )
    yield f'<path d="M0 0V{HEIGHT}H{WIDTH}" fill="none" stroke="{GREY}"/>'
    for second in range(0, int(seconds) + 1, 5):
        anchor = "start" if second == 0 else "end" if second == seconds else "middle"
        yield text(second / seconds * WIDTH, HEIGHT + 16, f"{second} s", f'text-anchor="{anchor}"')
    yield curve(blocked, f'stroke="{GREY}" stroke-opacity="0.85"')
    for sensor, colour in zip(healthy, COLOURS, strict=False):
        yield curve(sensor, f'stroke="{colour}" stroke-width="1.4"')
    yield f'<path d="M0 {y_of(1):.1f}h{WIDTH}" stroke="{RED}" stroke-width="1.4" stroke-dasharray="5 4"/>'


def figure(paper, freshair):
    width, height = LEFT + 2 * WIDTH + GAP + 8, TOP + HEIGHT + 48
    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" height="{height}" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{GREY}" stroke-linejoin="round">'
    )
    yield text(
        -TOP - HEIGHT / 2,
        14,
        "measured age / deadline",
        'transform="rotate(-90)" text-anchor="middle"',
    )
    for ratio in [0.3, 1, 3, 10]:
        yield text(LEFT - 6, TOP + y_of(ratio) + 4, f"{ratio}×", 'text-anchor="end"')
    for column, (title, folder) in enumerate(
        [("The paper's algorithm alone", paper), ("freshair", freshair)]
    ):
        yield f'<g transform="translate({LEFT + column * (WIDTH + GAP)} {TOP})">'
        yield from panel(title, Path(folder))
        yield "</g>"
    x, y = LEFT, height - 12
    for words, colours in [
        ("deadline", [RED]),
        ("the blocked sensor", [GREY]),
        ("three healthy sensors", COLOURS),
    ]:
        for colour in colours:
            dashes = ' stroke-dasharray="5 4"' * (colour == RED)
            yield f'<path d="M{x} {y}h14" stroke="{colour}" stroke-width="2"{dashes}/>'
            x += 17
        yield text(x + 3, y + 4, words)
        x += 30 + 6 * len(words)
    yield "</svg>"


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print("\n".join(figure(*sys.argv[1:])))
