"""A result's kept curves as lines: closed, thinned to what a picture can show, and chosen by time."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.curves import polygon
from petscflow.errors import InputError
from petscflow.records import film_nodes
from petscflow.storage.results import Result, kept_curves
from petscflow.surfaces.metric import Globe, Metric, globe_of, sampling_of, window_of
from petscflow.surfaces.window import Window

POINTS = 2000  # the most points of a line; more would not show in print
_CANDIDATES = 400  # the number of curves that are read in order to choose a few


class Curves:
    def __init__(self, result: Result) -> None:
        self.result, self.times, self._kept = result, result.times, kept_curves(result)
        self.case: dict[str, Any] = result.summary["case"]
        self.metric_name: str = self.case["metric"]["name"]
        self.is_open = "ends" in self.case["curve"]
        self.is_profile = "axisymmetric" in self.case["flow"]  # the curve is revolved about the axis x = 0

    @property
    def metric(self) -> Metric | None:
        return self._kept.metric

    @property
    def globe(self) -> Globe | None:
        return globe_of(self.metric) if self.metric else None

    @property
    def window(self) -> Window:
        return window_of(self.metric) if self.metric else Window()

    def shift(self, index: int) -> polygon.Shift:
        return self._kept.shift(index)

    def arclengths(self, index: int) -> Array:
        """Return the arclength up to each node, in the metric, or in the chart if the metric is lost."""
        nodes = np.asarray(self.result.curves[index])
        if self.result.surface is not None and (self.globe or not self.metric):
            edges = np.linalg.norm(np.diff(self.result.surface[index], axis=0), axis=1)
        elif self.metric:
            edges = sampling_of(self.metric).norm((nodes[1:] + nodes[:-1]) / 2, np.diff(nodes, axis=0))
        else:
            edges = polygon.edge_lengths(nodes, None)
        return np.append(0, np.cumsum(edges))

    @property
    def _stereographic(self) -> bool:
        return self.globe is not None and self.metric is not None and not any(self.metric.periods)

    def in_chart(self, index: int, most: int = POINTS) -> Array:
        """Return a kept curve's polygon in the chart, with its closing point. A row of NaN is a gap."""
        return self.line_of(self.result.curves[index], index, most)

    def line_of(self, nodes: Array, index: int, most: int = POINTS) -> Array:
        """Return the line that `in_chart` would, for `nodes` near those of the kept curve `index`."""
        line = polygon.closed(self._thinned(nodes, most), self.shift(index))
        if self._stereographic:  # an edge past the pole goes through infinity, not across the picture
            past_the_pole = np.flatnonzero((line[1:] * line[:-1]).sum(axis=1) < -1)
            line = np.insert(line, 1 + past_the_pole, np.nan, axis=0)
            line[np.abs(line).max(axis=1) > 1e6] = np.nan
        elif self.globe and self.metric and not self.is_open:  # move it to the first curve's sheet
            offset = thinned(self.result.curves[0], most).mean(axis=0) - line.mean(axis=0)
            line += np.round(offset / math.tau) * self.metric.periods
        return line

    def mirrored(self, line: Array) -> Array:
        """Add a profile's mirror image to it, so that it shows the surface's whole section."""
        return np.vstack([line, [np.nan, np.nan], line * [-1, 1]]) if self.is_profile else line

    def _thinned(self, nodes: Array, most: int) -> Array:
        return np.asarray(nodes[spread(len(nodes), most)]) if self.is_open else thinned(nodes, most)

    def on_surface(self, index: int, most: int = POINTS) -> Array:
        """Return the polygon's image under Φ, with its edges divided so that they follow the surface."""
        assert self.result.surface is not None
        if self.metric and not self.globe:
            return in_space(np.asarray(self.metric.embed(divided(self.in_chart(index, most), most))))
        nodes = in_space(self._thinned(self.result.surface[index], most))
        line = divided(polygon.closed(nodes, None if self.is_open else np.zeros(3)), most)
        if self.globe:
            return line / np.linalg.norm(line / self.globe.semi_axes, axis=1, keepdims=True)
        return line

    def label(self, index: int) -> str:
        if self.result.eigenvalues is None:
            return f"$t$ = {self.times[index]:.4g}"
        is_found = self.result.modes is not None and index == len(self.times) - 1
        return "equilibrium" if is_found else "initial curve"

    def bounds(self, indices: Sequence[int]) -> Array:
        """Return the lower left and upper right corners of these curves in the chart."""
        points = np.vstack([self.in_chart(index, 500) for index in indices])
        if self._stereographic:  # near the pole a curve has no bounds worth showing
            reach = max(5.0, 2 * np.median(np.abs(self.in_chart(0, 500)).max(axis=1).clip(max=1e6)))
            points = points.clip(-reach, reach)
        return corners(points)

    def choose(self, times: Sequence[float] | None, most: int) -> list[int]:
        """Return the curves nearest to `times`, or else up to `most` that differ about equally in shape."""
        if times is not None:
            return self._nearest(times)
        if len(self.times) <= most:
            return list(range(len(self.times)))
        candidates = spread(len(self.times), max(_CANDIDATES, 2 * most))
        frames = self.result.curves if self.result.surface is None else self.result.surface
        shapes = np.array([thinned(frames[index], 64) for index in candidates])
        moves = np.nan_to_num(np.linalg.norm(np.diff(shapes, axis=0), axis=2).mean(axis=1))
        progress = np.cumsum([0, *(moves + (0.1 * moves.mean() or 1.0))])  # a pause counts for a little
        places = np.interp(np.linspace(0, progress[-1], most), progress, candidates)
        return np.unique(places.round().astype(int)).tolist()

    def _nearest(self, times: Sequence[float]) -> list[int]:
        try:
            wanted = np.array(times, dtype=float).ravel()
        except (TypeError, ValueError):
            wanted = np.zeros(0)
        if not len(wanted):
            raise InputError("times must be a list of one or more numbers")
        for time in wanted:
            if not 0 <= time <= self.times[-1] * (1 + 1e-3):  # so that an end time as printed will do
                raise InputError(f"there is no curve at t = {time:g}: times run from 0 to {self.times[-1]:g}")
        nearest = [int(np.abs(self.times - time).argmin()) for time in wanted]
        pairs = [
            (time, self.times[i])
            for time, i in zip(wanted, nearest, strict=True)
            if abs(self.times[i] - time) > 1e-3 * time
        ]
        if pairs:
            used = ", ".join(f"t = {found:.4g} for {time:g}" for time, found in pairs[:5])
            warnings.warn(
                f"not every time has a curve, so this uses {used}{', …' * (len(pairs) > 5)}; "
                "output.times keeps others",
                stacklevel=5,
            )
        return sorted(set(nearest))


def filmed(result: Result) -> Result:
    """Return the result with its film merged into its kept curves, unless the film has no more curves."""
    film = result.film
    if film is None or len(film.times) <= len(result.times):
        return result
    nodes = film_nodes(result.curves.shape[1], "ends" in result.summary["case"]["curve"])
    times, order = np.unique(np.append(result.times, film.times), return_index=True)
    curves = np.concatenate([result.curves[:, nodes], film.curves])[order]
    surface = None
    if result.surface is not None and film.surface is not None:
        surface = np.concatenate([result.surface[:, nodes, :3], film.surface])[order]
    curvature = np.nan * curves[..., 0]
    return dataclasses.replace(result, times=times, curves=curves, surface=surface, curvature=curvature)


def spread(count: int, most: int) -> Array:
    """Return at most `most` evenly spaced indices below `count`, including the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinned(nodes: Array, most: int) -> Array:
    return np.asarray(nodes[:: math.ceil(len(nodes) / most)])


def divided(line: Array, most: int) -> Array:
    """Divide each edge of a line into equal parts, to give about `most` points at most."""
    edges = len(line) - 1
    sites = np.linspace(0, edges, edges * max(most // edges, 1) + 1)
    return np.column_stack([np.interp(sites, np.arange(edges + 1), column) for column in line.T])


def in_space(points: Array) -> Array:
    """Return the first three coordinates, with zeros for those that are missing."""
    padded = np.zeros((*points.shape[:-1], 3))
    padded[..., : points.shape[-1]] = points[..., :3]
    return padded


def corners(points: Array) -> Array:
    """Return the least and the greatest coordinates of the finite points."""
    points = points.reshape(-1, points.shape[-1])
    finite = points[np.isfinite(points).all(axis=1)]
    if not len(finite):
        return np.outer([-1.0, 1.0], np.ones(points.shape[1]))
    return np.array([finite.min(axis=0), finite.max(axis=0)])


def lattice(box: Array, count: int) -> Array:
    """Return a lattice of `count` × `count` points that fills a box, with a row for each y."""
    return np.stack(np.meshgrid(*np.linspace(box[0], box[1], count).T), axis=-1)


def padded(box: Array, fraction: float) -> Array:
    """Widen a box by a margin of this fraction of its longest side."""
    return box + np.array([[-1], [1]]) * fraction * (np.ptp(box, axis=0).max() or 1.0)
