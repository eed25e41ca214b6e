"""These named surfaces are embeddings, which are passed to the formula metric."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.errors import InputError, unknown
from petscflow.formulas.expressions import Parser
from petscflow.surfaces import sphere
from petscflow.surfaces.checks import check_periods
from petscflow.surfaces.formula import formula
from petscflow.surfaces.metric import Globe, Metric
from petscflow.surfaces.window import RELIEF, STEPS, Window, revolved, whole_sphere

_ON_SPHERE = [f"({c}) / (1 + x^2 + y^2)" for c in ("2*x", "2*y", "x^2 + y^2 - 1")]  # This is stereographic.
_GEOGRAPHIC = ["a * cos(y) * cos(x)", "b * cos(y) * sin(x)", "c * sin(y)"]


def _surface(name: str, embedding: Sequence[str], window: Window, **keys: Any) -> Metric:
    metric = formula(embedding=embedding, conformal=False, **keys)
    return replace(metric, name=name, _checks=(check_periods,), _window=window)


def _checked(text: str | float, key: str, variables: str, parameters: Mapping[str, float] | None) -> str:
    """Return the formula in brackets, after parsing it so that an error names the user's own key."""
    Parser(parameters or (), variables=variables).expression(str(text), key)
    return f"({text})"


def graph(
    height: str | float,
    domain: str | None = None,
    periods: Sequence[float | str] = (0.0, 0.0),
    parameters: Mapping[str, float] | None = None,
) -> Metric:
    """Return the metric of the graph z = height(x, y)."""
    z = _checked(height, "metric.height", "xy", parameters)
    return _surface("graph", ["x", "y", z], RELIEF, domain=domain, periods=periods, parameters=parameters)


def revolution(
    profile: Sequence[str | float],
    domain: str | None = None,
    periods: Sequence[float | str] = (0.0, 0.0),
    parameters: Mapping[str, float] | None = None,
) -> Metric:
    """Return the metric of the profile (r(y), z(y)), rotated about the z-axis by the angle x."""
    r, z = (_checked(part, "metric.profile", "y", parameters) for part in profile)
    return _surface(
        "revolution",
        [f"{r} * cos(x)", f"{r} * sin(x)", z],
        Window(elevations=(14.0, 28.0)),  # A higher view would look down the axis.
        domain=f"{domain} and {r} > 0" if domain else f"{r} > 0",
        periods=(periods[0] or math.tau, periods[1]),
        parameters=parameters,
    )


def cone(angle: float) -> Metric:
    """Return the metric of a cone, where x is the angle round the axis and y the distance from the apex.

    `angle` lies between the axis and the surface.
    """
    if not 0 < angle <= math.pi / 2:
        raise InputError(f"metric.angle is in radians, above 0 and at most π/2, and not {angle:g}")
    metric = revolution(["s * y", "c * y"], parameters={"s": math.sin(angle), "c": -math.cos(angle)})

    def from_the_apex(box: Array) -> Array:
        distance = np.linspace(1e-6, 1.2 * box[1, 1], STEPS)
        return revolved(math.sin(angle) * distance, -math.cos(angle) * distance).swapaxes(0, 1)

    return replace(metric, name="cone", domain="y > 0", _window=Window(from_the_apex))


def ellipsoid(semi_axes: Sequence[float], chart: str = "geographic") -> Metric:
    """Return the metric of a stretched unit sphere. The geographic chart has its longitude and latitude."""
    semi_axes = tuple(semi_axes)
    window = whole_sphere(semi_axes)

    def turned(rotation: Array) -> Metric:
        rows = [" + ".join(f"m{i}{j} * {part}" for j, part in enumerate(_ON_SPHERE)) for i in range(3)]
        matrix = np.diag(semi_axes) @ rotation.T
        entries = {f"m{i}{j}": m for (i, j), m in np.ndenumerate(matrix)}
        return _surface("ellipsoid", rows, window, parameters=entries)

    if chart == "stereographic":
        globe = sphere.globe(sphere.WORKING_METRIC, turned)._replace(semi_axes=semi_axes)
        return replace(turned(np.eye(3)), domain="the plane", _globe=globe)
    if chart != "geographic":
        raise unknown("metric.chart", chart, ("geographic", "stereographic"))
    axes = dict(zip("abc", semi_axes, strict=True))
    metric = _surface("ellipsoid", _GEOGRAPHIC, window, periods=(math.tau, 0.0), parameters=axes)
    globe = Globe(_from_geographic, _to_geographic, _geographic, turned, semi_axes)
    return replace(metric, domain="the plane", _globe=globe)


def _from_geographic(points: Array) -> Array:
    """Map points to the unit sphere, mirrored so that a stereographic chart keeps their orientation."""
    x, y = points.T
    return np.column_stack([np.cos(y) * np.cos(x), -np.cos(y) * np.sin(x), np.sin(y)])


def _geographic(x: Any, y: Any, z: Any) -> tuple[Any, Any]:
    return np.arctan2(-y, x), np.arctan2(z, np.sqrt(x * x + y * y))


def _to_geographic(curve: Array, start: Array) -> Array:
    longitude, latitude = _geographic(*curve.T.copy())  # On strided arrays, NumPy 1.26 rounds unpredictably.
    return np.column_stack([sphere.unwrapped(longitude, start[0]), latitude])
