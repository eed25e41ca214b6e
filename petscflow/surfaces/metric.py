"""A metric is either conformal, g(z) |dz|², or a general tensor. Schemes read it through its samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from petscflow.arrays import Array
from petscflow.compiled.jit import inline, kernel
from petscflow.surfaces.window import Window

# A sample is (√g, ∂x ln g, ∂y ln g, ∂xx ln g, ∂xy ln g, ∂yy ln g), with √g = NaN outside the domain.
# A deep sample goes on with the third derivatives: ∂xxx, ∂xxy, ∂xyy and ∂yyy.
# A tensor's sample is (g11, g12, g22), with g11 = NaN outside the domain. Its deep sample has g11 and its
# derivatives in the order above, then those of g12 and of g22.
SAMPLE_SIZE, DEEP_SIZE = 6, 10
Sample: TypeAlias = tuple[float, ...]
Sampler: TypeAlias = Callable[[Array, Array, Array], None]  # It takes points, parameters and the output.
Periods: TypeAlias = tuple[float, float]  # A period is 0 where the chart does not repeat.


@dataclass(frozen=True, eq=False)
class Sampling:
    """A sampling evaluates a metric and its derivatives at points, in the form that kernels read."""

    sampler: Sampler
    parameters: Array = field(default_factory=lambda: np.zeros(0))
    conformal: bool = True
    precision: float = 1e-15  # This is the rounding error of a deep sample, or that of finite differences.

    @property
    def deep_size(self) -> int:
        return DEEP_SIZE if self.conformal else 3 * DEEP_SIZE

    def fill(self, points: Array, samples: Array) -> None:
        """Sample at the first two columns of `points`, with as many derivatives as `samples` has room for."""
        self.sampler(points, self.parameters, samples)

    def at(self, points: Any) -> Array:
        """Return the samples at points of shape (..., 2), along a last axis."""
        points = np.asarray(points, dtype=float)
        samples = self._in_columns(points.reshape(-1, 2), SAMPLE_SIZE if self.conformal else 3)
        return samples.T.reshape(*points.shape[:-1], len(samples))

    def deep(self, points: Array) -> Array:
        """Return the deep samples at points of shape (n, 2), one in each column."""
        return self._in_columns(points, self.deep_size)

    def _in_columns(self, points: Array, size: int) -> Array:
        """Return samples in the memory layout that splines use, so that the sampler is compiled only once."""
        samples = np.empty((size, len(points)))
        self.fill(np.ascontiguousarray(points.T).T, samples.T)
        return samples

    def tensor(self, points: Array) -> tuple[Any, Any, Any]:
        """Return g11, g12 and g22 at points of shape (..., 2)."""
        if not self.conformal:
            g11, g12, g22 = np.moveaxis(self.at(points), -1, 0)
            return g11, g12, g22
        factor = self.deep(points.reshape(-1, 2))[0].reshape(points.shape[:-1]) ** 2
        return factor, 0.0, factor

    def density(self, points: Array) -> Array:
        """Return the area element √det g."""
        g11, g12, g22 = self.tensor(points)
        return g11 if self.conformal else np.sqrt(g11 * g22 - g12**2)

    def norm(self, points: Array, vectors: Array) -> Array:
        """Return the lengths of vectors that are based at the points."""
        return length_in(self.tensor(points), vectors[..., 0], vectors[..., 1])


def length_in(tensor: Sequence[Any], u: Any, v: Any) -> Array:
    """Return the lengths of the vectors (u, v) in the tensor with the entries g11, g12 and g22."""
    g11, g12, g22 = tensor
    return np.sqrt(g11 * u * u + 2 * g12 * u * v + g22 * v * v)


class Globe(NamedTuple):
    """A globe is a surface that is diffeomorphic to the sphere.

    Flows on it use a stereographic chart that is rotated to keep its pole away from the curve.
    """

    to_sphere: Callable[[Array], Array]  # It maps from the user's chart.
    from_sphere: Callable[[Array, Array], Array]  # It maps a curve back, onto the sheet of a given point.
    coordinates: Callable[..., Any]  # It maps x, y and z on the unit sphere to the user's chart, on a tape.
    turned: Callable[[Array], "Metric"]  # It gives the metric in the chart of the rotated sphere.
    semi_axes: tuple[float, ...] = (1.0, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Metric:
    """The geometry of a surface in one chart, from `metric`. Every method takes points of shape (..., 2).

    Attributes:
        name: the name of its kind.
        periods: the chart's periods in x and y, and 0 where it does not repeat.
        domain: where it is defined, as text.

    Example:
        >>> import petscflow as pf
        >>> pf.metric("hyperbolic-plane").g([[0, 1], [0, 2]]).tolist()
        [1.0, 0.25]
    """

    name: str
    _sampling: Sampling = field(repr=False)
    periods: Periods = (0.0, 0.0)
    domain: str = "the plane"
    _embedding: Callable[[Array, Array], Any] | None = field(default=None, repr=False)
    _globe: Globe | None = field(default=None, repr=False)
    _grid: Any = field(default=None, repr=False)  # This is the Grid of a measured metric.
    # Each check examines the metric near the points that it is given.
    _checks: tuple[Callable[["Metric", Array], None], ...] = field(default=(), repr=False)
    _keys: dict[str, Any] | None = field(default=None, repr=False)  # This [metric] table rebuilds it.
    _window: Window = field(default_factory=Window, repr=False)

    @property
    def conformal(self) -> bool:
        """Whether the length of a step does not depend on its direction in the chart."""
        return self._sampling.conformal

    def contains(self, points: ArrayLike) -> Array:
        """Whether the metric is defined, positive and smooth at each point."""
        samples = self._sampling.at(points)
        return np.isfinite(samples).all(axis=-1) & (samples[..., 0] > 0)

    def g(self, points: ArrayLike) -> Array:
        """The conformal factor, or for any metric √det g; NaN outside the domain."""
        if self.conformal:
            return self._sampling.at(points)[..., 0] ** 2
        return self._sampling.density(np.asarray(points, dtype=float))

    def tensor(self, points: ArrayLike) -> Array:
        """The metric tensor, of shape (..., 2, 2); NaN outside the domain."""
        if self.conformal:
            return self.g(points)[..., None, None] * np.eye(2)
        samples = self._sampling.at(points)
        return (samples + 0 * samples[..., :1])[..., [[0, 1], [1, 2]]]

    def sectional_curvature(self, points: ArrayLike) -> Array:
        """The Gaussian curvature: S₀ = −Δ ln g / 2g, or for a tensor by Brioschi's formula."""
        if self.conformal:
            samples = self._sampling.at(points)
            return -(samples[..., 3] + samples[..., 5]) / (2 * samples[..., 0] ** 2)
        points = np.asarray(points, dtype=float)
        e, f, g = self._sampling.deep(points.reshape(-1, 2)).reshape(3, DEEP_SIZE, *points.shape[:-1])
        determinant = e[0] * g[0] - f[0] ** 2

        def product(a: tuple[Array, Array], b: tuple[Array, Array]) -> Array:
            mixed = a[0] * b[1] + a[1] * b[0]
            return (g[0] * a[0] * b[0] - f[0] * mixed + e[0] * a[1] * b[1]) / determinant

        xx, xy, yy = (e[1] / 2, f[1] - e[2] / 2), (e[2] / 2, g[1] / 2), (f[2] - g[1] / 2, g[2] / 2)
        return (f[4] - (e[5] + g[3]) / 2 + product(xy, xy) - product(xx, yy)) / determinant

    def embed(self, points: ArrayLike) -> Array | None:
        """The points in space, of shape (..., d), or `None` if the metric has no embedding."""
        if self._embedding is None:
            return None
        x, y = np.moveaxis(np.asarray(points, dtype=float), -1, 0)
        with np.errstate(all="ignore"):
            return np.stack(np.broadcast_arrays(x, *self._embedding(x, y))[1:], axis=-1)


def sampling_of(metric: Metric) -> Sampling:
    return metric._sampling  # noqa: SLF001


def globe_of(metric: Metric) -> Globe | None:
    return metric._globe  # noqa: SLF001


def grid_of(metric: Metric) -> Any:
    return metric._grid  # noqa: SLF001


def checks_of(metric: Metric) -> tuple[Callable[[Metric, Array], None], ...]:
    return metric._checks  # noqa: SLF001


def keys_of(metric: Metric) -> dict[str, Any] | None:
    return metric._keys  # noqa: SLF001


def window_of(metric: Metric) -> Window:
    return metric._window  # noqa: SLF001


def sampler(formula: Callable[[float, float, Array], Sample]) -> Sampler:
    """Compile the loop over points around a formula for one point."""
    at_point = inline(formula)

    def fill(points: Array, parameters: Array, out: Array) -> None:
        if out.shape[1] == SAMPLE_SIZE:  # This separate loop computes no third derivatives.
            for i in range(len(points)):
                _put(at_point(points[i, 0], points[i, 1], parameters)[:SAMPLE_SIZE], out, i)
        else:
            for i in range(len(points)):
                _put(at_point(points[i, 0], points[i, 1], parameters), out, i)

    fill.__qualname__ = f"sample_{formula.__name__}"
    return kernel(fill)


@inline
def _put(sample: Sample, out: Array, i: int) -> None:
    for j in range(len(sample)):
        out[i, j] = sample[j]
