"""Holds a generated case together with what the generator knows of it."""

import copy
import math
import re
from dataclasses import dataclass, field

import numpy as np
from plain_quadrature import SIDES, Quadrature, evaluate, joints_of
from scipy.interpolate import make_interp_spline

NODES = 600
MEASURES = "length", "area", "volume"
KEEPS_POINT, KEEPS_ANGLE = ("pinned", "clamped"), ("clamped", "guided")


def _slot(case, key):
    *path, last = (int(part) if part.isdigit() else part for part in re.findall(r"\w+", key))
    for part in path:
        case = case[part] if isinstance(case, list) else case.setdefault(part, {})
    return case, last


def put(case, key, value):
    table, name = _slot(case, key)
    table[name] = value


def get(case, key):
    """Return the number of a dotted key. The numbers that the generator leaves out are zero by default."""
    table, name = _slot(copy.deepcopy(case), key)
    return table[name] if isinstance(table, list) else table.get(name, 0.0)


def changed(case, key, value):
    put(case := copy.deepcopy(case), key, value)
    return case


@dataclass
class Drawn:
    case: dict
    surface: dict  # These formulas of the metric are the generator's own.
    centre: tuple
    radius: float  # This is the curve's size in the chart.
    size: float  # This is its size in the metric.
    family: str = ""
    guess: tuple = ()  # These formulas give the initial curve for t from 0 to 1.
    sense: int | None = None  # It is 1 if the inside lies to the left, −1 if to the right, or else None.
    bends: bool = False
    is_isolated: bool = True  # No symmetry moves the equilibrium.
    rigid_motions: int = 0  # A surface of revolution has so many of the two that leave its axis.
    steps: dict = field(default_factory=dict)  # It has a short step for each key that a branch may vary.

    @property
    def flow(self):
        return self.case["flow"]

    @property
    def curve(self):
        return self.case["curve"]

    @property
    def ends(self):
        return dict(zip(SIDES, self.curve.get("ends", ()), strict=False))

    @property
    def dimension(self):
        return 2 if self.flow.get("axisymmetric") else 1

    @property
    def density(self):
        """This is the scale of the energy for unit length, or for a surface's unit area."""
        return self.size**-2 if self.bends else 1.0

    @property
    def energy(self):
        return self.density * self.size**self.dimension

    @property
    def period(self):
        """This leads from a closed curve's start to its end in the chart."""
        if self.ends:
            return None
        return np.multiply(self.curve.get("winding", (0, 0)), self.surface.get("periods", (0, 0)))

    def points(self, count=200):
        t = np.linspace(0, 1, count, endpoint=bool(self.ends))
        return np.column_stack([evaluate(text, t=t) + 0 * t for text in self.guess])

    def angles(self):
        """Return the guess's angles at its ends, with the whole turns that the case gives them."""
        angles = Quadrature(self.points(), self.period).theta[[0, -1]]
        for i, side in enumerate(SIDES):
            if (angle := self.curve.get(side, {}).get("angle")) is not None:
                return angles + math.tau * round((angle - angles[i]) / math.tau)
        return angles

    def at(self, share):
        """Return the guess's point and angle at a share of its length."""
        quadrature = Quadrature(self.points(), self.period)
        theta = quadrature.theta + (self.angles()[0] - quadrature.theta[0])
        shares = quadrature.shares(self.surface, self.case["metric"])
        x, y, angle = make_interp_spline(shares, np.transpose([*quadrature.place, theta]), 5)(share).tolist()
        return [x, y], angle

    def quadrature(self, result):
        return Quadrature(np.array(result.curves[-1]), self.period, joints_of(self.case))

    def figures(self, points, case=None):
        quadrature = points if isinstance(points, Quadrature) else Quadrature(points, self.period)
        return quadrature.figures(case or self.case, self.surface, self.sense, self.angles()[0])

    def figures_of_guess(self):
        """Return the figures of the guess as it is given, before any end is moved to its point."""
        case = copy.deepcopy(self.case)
        for side in self.ends:
            case["curve"].get(side, {}).pop("point", None)
        return self.figures(self.points(), case)

    def stated(self):
        """Return the same problem with a key for everything that the case leaves to its guess."""
        case, own = copy.deepcopy(self.case), self.figures_of_guess()
        flow, curve, angles = case["flow"], case["curve"], self.angles()
        for name in MEASURES:
            if flow.pop(f"preserve_{name}", False) or (name == "area" and "reduced_volume" in flow):
                flow.setdefault(name, own[name])
        if directions := curve.pop("directions", None):
            turns = np.arctan2(*np.transpose(directions)[::-1]) - angles
            angles = angles + [math.remainder(turn, math.tau) for turn in turns]
        for (side, kind), point, angle in zip(self.ends.items(), self.points(2), angles, strict=False):
            if kind in KEEPS_POINT:
                curve.setdefault(side, {}).setdefault("point", point.tolist())
            if kind in KEEPS_ANGLE:
                curve.setdefault(side, {}).setdefault("angle", float(angle))
        for station in curve.get("at", {}).values():
            point, angle = self.at(station["s"])
            if station.get("support") in KEEPS_POINT:
                station.setdefault("point", point)
            if station.get("support") in KEEPS_ANGLE:
                station.setdefault("angle", angle)
        if self.sense:
            curve["inside"] = "left" if self.sense > 0 else "right"
        return case


def held_values(stated):
    """Return the lengths, areas and volumes that a fully stated case asks for."""
    flow = stated["flow"]
    held = {name: flow[name] for name in MEASURES if name in flow}
    if "reduced_volume" in flow:
        held["volume"] = flow["reduced_volume"] * held["area"] ** 1.5 / (6 * math.sqrt(math.pi))
    return held
