"""A flow's film: small copies of its curve, about equally far apart in shape, for animations."""

import math

import numpy as np

from petscflow.arrays import Array
from petscflow.evolution import Evolution
from petscflow.records import Snapshot, Step, film_nodes
from petscflow.surfaces.metric import Metric

_FRAMES = 96  # the most frames; beyond it, every other frame is dropped
_FIRST_SPACING = 1e-3  # the initial distance moved between two frames, relative to length / 2π


class Filming:
    """The recorder of a flow's film. All methods are collective."""

    def __init__(self, evolution: Evolution, metric: Metric, is_open: bool) -> None:
        self._evolution, self._metric, self._nodes = evolution, metric, film_nodes(evolution.nodes, is_open)
        self._times: list[float] = []
        self._curves: list[Array] = []  # only rank 0 holds their points
        self._moved, self._spacing = 0.0, _FIRST_SPACING
        self._take(0.0)

    def note(self, step: Step) -> None:
        self._moved += step.speed * step.step * math.tau / step.length**1.5
        if self._moved >= self._spacing:
            self._take(step.time)

    def _take(self, time: float) -> None:
        self._times.append(time)
        self._curves.append(self._evolution.points(self._nodes))
        self._moved = 0.0
        if len(self._times) > _FRAMES:
            self._times, self._curves, self._spacing = self._times[::2], self._curves[::2], 2 * self._spacing

    def save(self) -> Snapshot:
        arrays = {"film_times": np.array(self._times), "film_curves": np.array(self._curves)}
        if arrays["film_curves"].size and (surface := self._metric.embed(arrays["film_curves"])) is not None:
            arrays["film_surface"] = surface[..., :3]
        state = {"times": self._times, "moved": self._moved, "spacing": self._spacing}
        return Snapshot({"film": state}, arrays)

    def load(self, snapshot: Snapshot) -> None:
        """Restore the film. If the run was saved without one, filming starts here."""
        if saved := snapshot.values.get("film"):
            self._times, self._moved, self._spacing = list(saved["times"]), saved["moved"], saved["spacing"]
            self._curves = list(snapshot.arrays.get("film_curves", np.zeros((len(self._times), 0, 2))))
