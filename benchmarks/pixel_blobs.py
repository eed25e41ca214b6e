"""Flows with default settings from 1,000 seeded outlines, traced through the pixels of random blobs.

The blobs have whiskers, one-pixel bridges between their lobes, and pinches where they touch at a corner.
"""

import collections
import math
import sys

import numpy as np
from measuring import report
from scipy import ndimage

import petscflow as pf

SIDE = 48
AROUND = [(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)]


def blob(random):
    field = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), random.uniform(1.5, 5))
    mask = field > np.quantile(field, random.uniform(0.6, 0.85))
    pixels = np.argwhere(mask)
    for _ in range(random.integers(1, 4)):  # bridges
        mask[tuple(np.linspace(*random.choice(pixels, 2), 2 * SIDE).round().astype(int).T)] = True
    for _ in range(random.integers(1, 6)):  # whiskers, which wander
        turns = np.cumsum(random.choice([-1, 0, 0, 0, 1], random.integers(2, 12))) + random.integers(8)
        walk = random.choice(pixels) + np.cumsum(np.array(AROUND)[turns % 8], axis=0)
        mask[tuple(walk.clip(0, SIDE - 1).T)] = True
    labels, _ = ndimage.label(mask, np.ones((3, 3)))
    return np.pad(labels == 1 + np.bincount(labels.ravel())[1:].argmax(), 1)


def traced(mask):
    """Moore's method: the centres of the boundary's pixels, each as often as it is passed."""
    here, direction, steps = tuple(np.argwhere(mask)[0]), 0, []
    while True:
        for turn in range(-2, 6):
            down, right = AROUND[(direction + turn) % 8]
            if mask[here[0] + down, here[1] + right]:
                break
        direction = (direction + turn) % 8
        if steps and (here, direction) == steps[0]:
            return np.array([place for place, _ in steps], float)
        steps.append((here, direction))
        here = here[0] + down, here[1] + right


def outline(seed):
    """From any starting point, in either direction."""
    random = np.random.default_rng(seed)
    points = traced(blob(random))
    return np.roll(points, random.integers(len(points)), axis=0)[:: random.choice([1, -1])]


def flow(points, nodes):
    case = {
        "metric": {"name": "euclidean"},
        "curve": {"points": points, "nodes": nodes},
        "flow": {"lambda": 0.5},
        "time": {"end": 1e6, "steady": 1e-6},
    }
    return pf.run(case)


def main(count):
    outlines = [outline(seed) for seed in range(count)]
    for nodes in (None, 256):
        outcomes = collections.Counter()
        for seed, points in enumerate(outlines):
            try:
                result = flow(points, nodes)
            except pf.InputError as error:
                outcomes["refused"] += 1
                print(f"seed {seed} is refused: {error}")
                continue
            outcomes[result.status] += 1
            outcomes["had spurs"] += any("spurs" in note for note in result.notes)
            outcomes["single circles"] += abs(result.summary["length"] / math.tau - 1) < 0.01
            outcomes["doubted"] += any(text.startswith("curve.points") for text in result.warnings)
            if result.status != "steady":
                print(f"seed {seed}: {result.reason}", flush=True)
        print(dict(outcomes))
        report(
            f"% that reach a steady state, curve.nodes = {nodes}",
            100 * outcomes["steady"] / count,
            at_least=99,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
