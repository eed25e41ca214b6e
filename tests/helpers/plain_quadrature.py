"""Computes a curve's figures from its points and its case, as the manual defines them.

Nothing here comes from petscflow. Python evaluates the generator's formulas with NumPy's functions, SciPy
interpolates the points, and Green's theorem turns an integral over a region into one round it.
"""

import functools
import itertools
import math
import re

import numpy as np
from scipy.interpolate import make_interp_spline

SIDES = "first", "last"
_NAMES = {name: getattr(np, name) for name in ("sin", "cos", "cosh", "exp", "sqrt", "pi")}
_NAMES["step"] = lambda u: 1.0 * (u > 0)
_TINY = 1e-30  # This imaginary step gives a derivative without cancellation.


@functools.lru_cache(256)
def _compiled(text):
    return compile(text.replace("^", "**"), "<formula>", "eval")


def evaluate(text, **names):
    return eval(_compiled(str(text)), _NAMES | names)


def gauss(count):
    """Return Gauss's points and weights on the interval from 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


_ALONG, _ACROSS, _LID = gauss(3), gauss(12), gauss(24)


def metric_numbers(metric):
    """Return the numbers of a [metric] table by the names that its formulas have for them."""
    numbers = {name: metric[name] for name in ("mu", "alpha", "s", "angle") if name in metric}
    return (
        numbers | dict(zip("abc", metric.get("semi_axes", ()), strict=False)) | metric.get("parameters", {})
    )


def tensor(surface, numbers, x, y):
    """Return g11, g12 and g22 of a surface, which has formulas for `g`, a `tensor` or an `embedding`."""
    if "embedding" in surface:
        by_x, by_y = (
            [np.imag(evaluate(text, **at, **numbers)) / _TINY for text in surface["embedding"]]
            for at in ({"x": x + _TINY * 1j, "y": y}, {"x": x, "y": y + _TINY * 1j})
        )
        pairs = (by_x, by_x), (by_x, by_y), (by_y, by_y)
        return np.array([sum(p * q for p, q in zip(*pair, strict=True)) + 0 * x for pair in pairs])
    texts = surface.get("tensor") or (surface["g"], 0, surface["g"])
    return np.array([evaluate(text, x=x, y=y, **numbers) + 0 * x for text in texts])


def supports_of(case):
    """Return the tables of a case's ends and stations, by their names."""
    return {side: case["curve"].get(side, {}) for side in SIDES} | case["curve"].get("at", {})


def joints_of(case):
    """Return the shares of the length at which a solution need not be smooth."""
    formulas = " ".join(str(case["flow"].get(key)) for key in ("energy", "mobility"))
    steps = [float(a) for a in re.findall(r"step\(s - ([\d.]+)\)", formulas)]
    steps += [1 - float(a) for a in re.findall(r"step\(\(1 - s\) - ([\d.]+)\)", formulas)]
    return sorted(
        {round(s, 12) for s in (*steps, *(one["s"] for one in case["curve"].get("at", {}).values()))}
    )


def level(case, side, point):
    """Return the value and the gradient of the formula of a support's wall."""
    text, numbers, (x, y) = supports_of(case)[side]["on"], case["flow"].get("parameters", {}), point
    by_x, by_y = (
        evaluate(text, x=x + p * _TINY, y=y + q * _TINY, **numbers) for p, q in ((1j, 0j), (0j, 1j))
    )
    return by_x.real, np.array([by_x.imag, by_y.imag]) / _TINY


def onto_wall(case, side, point, direction=None):
    """Move points onto an end's wall along a direction, which by default is the wall's normal."""
    for _ in range(8):
        value, gradient = level(case, side, point)
        along = gradient if direction is None else direction
        point = point - along * value / (gradient * along).sum(axis=0)
    return point


class Quadrature:
    """Holds Gauss's points on the quintic spline through points at equal steps of any smooth parameter.

    `period` leads from a closed curve's start to its end, and is None for an open curve. With `joints` the
    parameter must be the arclength, and each piece has a spline of its own.
    """

    def __init__(self, points, period=None, joints=()):
        self.is_open, self.has_joints = period is None, bool(joints)
        self.sites, self.weights, jet = (
            _in_pieces(points, period, joints) if joints else self._whole(points, period)
        )
        self.place, self.velocity, self.acceleration = jet
        self.theta = np.unwrap(np.arctan2(*self.velocity[::-1]))

    def before(self, share):
        """Return the index of the site that ends the piece before a joint."""
        return int(np.searchsorted(self.sites, share - 1e-11))

    @staticmethod
    def _whole(points, period):
        if period is None:
            t, drift = np.linspace(0, 1, len(points)), np.zeros(2)
            spline = make_interp_spline(t, points, 5)
        else:
            t, drift = np.linspace(0, 1, len(points) + 1), np.asarray(period, float)
            rest = points - np.outer(t[:-1], drift)
            wrapped = np.arange(-40, len(points) + 41)  # The effect of the far ends decays geometrically.
            spline = make_interp_spline(wrapped / len(points), rest[wrapped % len(points)], 5)
        sites = (t[:-1, None] + t[1] * _ALONG[0]).ravel()
        sites = np.concatenate([[0], sites, [1]])  # The ends have no weight, and serve for their own figures.
        weights = np.concatenate([[0], np.tile(t[1] * _ALONG[1], len(t) - 1), [0]])
        jet = spline(sites) + np.outer(sites, drift), spline(sites, 1) + drift, spline(sites, 2)
        return sites, weights, [part.T for part in jet]

    def shares(self, surface, metric):
        """Return the share of the length in the metric up to each site."""
        speed = self._speed_and_curvature(functools.partial(tensor, surface, metric_numbers(metric)))[0]
        if self.has_joints:  # This is exact only at the joints, which have no weight.
            return np.cumsum(speed * self.weights) / (speed @ self.weights)
        arclength = make_interp_spline(self.sites, speed, 3).antiderivative()(self.sites)
        return arclength / arclength[-1]

    def turn(self, i, surface, metric):
        """Return the angle in the metric from the tangent at a site to that at the next."""
        g11, g12, g22 = tensor(surface, metric_numbers(metric), *self.place[:, i])
        (u, p), (v, q) = self.velocity[:, i : i + 2]
        return math.atan2(
            math.sqrt(g11 * g22 - g12**2) * (u * q - v * p), g11 * u * p + g12 * (u * q + v * p) + g22 * v * q
        )

    def figures(self, case, surface, sense, first_angle=0.0):
        """Return the energy, the length, the area and the volume, where the curve has them.

        `sense` is 1 if the inside lies to the left, −1 if to the right, and None if there is no region. The
        first end's angle has the whole turns that bring it nearest to `first_angle`.
        """
        flow, numbers = case["flow"], case["flow"].get("parameters", {})
        metric = functools.partial(tensor, surface, metric_numbers(case["metric"]))
        (x, y), is_revolved = self.place, flow.get("axisymmetric")
        theta = self.theta + math.tau * round((first_angle - self.theta[0]) / math.tau)
        speed, kappa = self._speed_and_curvature(metric)
        shares = self.sites if self.has_joints else self.shares(surface, case["metric"])
        names = {"x": x, "y": y, "theta": theta, "kappa": kappa, "s": shares}
        measure, curvature = speed * self.weights, kappa
        found = {"length": measure.sum()}
        if is_revolved:
            parallel = np.sin(theta) / np.where(self.weights > 0, x, 1)
            measure, curvature = math.tau * x * measure, sense * (kappa + parallel)
            names |= {"H": curvature, "K": kappa * parallel}
            found["area"] = measure.sum()
        if "energy" in flow:
            density = evaluate(flow["energy"], **names, **numbers)
        elif flow.get("law") == "curvature":
            density = 1.0
        else:
            density = (curvature - flow.get("spontaneous_curvature", 0)) ** 2 / 2
            density = density + flow.get("gaussian_rigidity", 0) * names.get("K", 0)
        energy = ((density + flow.get("lambda", 0)) * measure).sum()
        if sense:
            (u, v), weights = self._region(case, metric)
            found["volume" if is_revolved else "area"] = sense * weights.sum()
            inner = flow.get("pressure", 0) + evaluate(flow.get("enclosed_energy", 0), x=u, y=v, **numbers)
            energy += sense * (inner * weights).sum()
        for side, end in supports_of(case).items():
            i = -SIDES.index(side) if side in SIDES else self.before(end["s"])
            energy += evaluate(end.get("energy", 0), x=x[i], y=y[i], theta=theta[i], **numbers)
            energy -= np.dot(end.get("force", (0, 0)), self.place[:, i]) + end.get("moment", 0) * theta[i]
            energy += end.get("line_tension", 0) * math.tau * x[i]
        return {name: float(value) for name, value in (found | {"energy": energy}).items()}

    def _speed_and_curvature(self, metric):
        """Return the speed and the geodesic curvature, by Christoffel's symbols from differences."""
        (x, y), v, step = self.place, self.velocity, 1e-4 * np.ptp(self.place, axis=1).max()
        matrix = [[0, 1], [1, 2]]
        g = metric(x, y)[matrix, :]
        slopes = np.array(
            [
                sum(w * metric(x + k * p, y + k * q) for k, w in ((1, 8), (-1, -8), (2, -1), (-2, 1)))
                for p, q in step * np.eye(2)
            ]
        )[:, matrix] / (12 * step)
        lowered = np.einsum("ijn,jn->in", g, self.acceleration)
        lowered += np.einsum("kijn,kn,jn->in", slopes, v, v) - np.einsum("ijkn,jn,kn->in", slopes, v, v) / 2
        covector = np.einsum("ijn,jn->in", g, v)
        speed, root = np.sqrt((covector * v).sum(axis=0)), np.sqrt(g[0, 0] * g[1, 1] - g[0, 1] ** 2)
        return speed, (covector[0] * lowered[1] - covector[1] * lowered[0]) / (root * speed**3)

    def _region(self, case, metric):
        """Return points and weights for the region to the left, on level lines from its boundary."""
        pieces = [(self.place, self.velocity[1] * self.weights), *self._closing(case)]
        (x, y), rise = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
        is_revolved = case["flow"].get("axisymmetric")
        base = 0.0 if is_revolved else x.mean()
        u = base + np.outer(_ACROSS[0], x - base)
        v = y + 0 * u
        g11, g12, g22 = metric(u, v)
        density = math.tau * u if is_revolved else np.sqrt(g11 * g22 - g12**2)
        return (u, v), density * np.outer(_ACROSS[1], (x - base) * rise)

    def _closing(self, case):
        """Return the way from the last end back to the first. Flat lids and the axis add nothing to it.

        It passes through the places that the case states for the ends, so that it follows those keys.
        """
        if not self.is_open:
            return []
        ends, tips = [case["curve"].get(side, {}) for side in SIDES], self.place.T[[0, -1]]
        rims = [
            onto_wall(case, side, tip) if "on" in end else np.array(end.get("point", tip), float)
            for side, end, tip in zip(SIDES, ends, tips, strict=True)
        ]
        pieces = [_way(tips[1], rims[1]), _way(rims[0], tips[0])]
        if "on" in ends[0] and ends[0]["on"] == ends[1].get("on"):
            return [*pieces, _way(rims[1], rims[0], case, "last")]
        if not case["flow"].get("axisymmetric"):
            return [*pieces, _way(rims[1], rims[0])]
        for side, end, rim, sign in zip(SIDES, ends, rims, (-1, 1), strict=True):
            if "on" in end:  # The generator's floors are nearly level, and its tubes nearly upright.
                by_x, by_y = np.abs(level(case, side, rim)[1])
                place, rise = _way(rim, rim * ([0, 1] if by_y > by_x else [1, 0]), case, side)
                pieces.append((place, sign * rise))
        return pieces


def _in_pieces(points, period, joints):
    """Return the sites, the weights and the jet. Each piece has a site without weight at both its ends."""
    t, parts = np.linspace(0, 1, len(points), endpoint=period is None), []
    for start, stop in itertools.pairwise(sorted({0.0, *joints, 1.0})):
        own = (start - 1e-9 <= t) & (t <= stop + 1e-9)
        spline, edges = make_interp_spline(t[own], points[own], 5), np.linspace(start, stop, own.sum())
        sites = np.concatenate([[start], (edges[:-1, None] + (edges[1] - start) * _ALONG[0]).ravel(), [stop]])
        weights = np.concatenate([[0], np.tile((edges[1] - start) * _ALONG[1], len(edges) - 1), [0]])
        parts.append((sites, weights, np.array([spline(sites, order).T for order in range(3)])))
    return (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))


def _way(start, end, case=None, side=None):
    """Return points and the weights of dy on a segment, or on the part of a wall that lies beside it."""
    chord = (end - start)[:, None]
    place, velocity = start[:, None] + chord * _LID[0], chord
    if case:
        normal = np.array([-chord[1], chord[0]])
        place = onto_wall(case, side, place, normal)
        gradient = level(case, side, place)[1]
        velocity = chord - normal * (gradient * chord).sum(axis=0) / (gradient * normal).sum(axis=0)
    return place, velocity[1] * _LID[1]
