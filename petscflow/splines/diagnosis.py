"""Why a spline's flow cannot go on."""

from collections.abc import Callable

import numpy as np

from petscflow.arrays import Array
from petscflow.evolution import Law, off_the_chart, outran_the_clock
from petscflow.splines.problem import Setting
from petscflow.splines.spline import Spline
from petscflow.splines.stepper import Stepper
from petscflow.surfaces.metric import sampling_of

_DEGENERATE = 1e4  # ratio of the tensor's eigenvalues, over its median along the curve


def is_singular(law: Law, stepper: Stepper, margin: float = 1.0) -> bool:
    """By a time t curve shortening has smoothed all that is shorter than √t, except where it forms anew."""
    finest = margin * stepper.now.finest
    return not law.elastic and finest**2 * stepper.time > 1e10 and finest * stepper.now.length > 1e4


def explained(
    cause: str,
    setting: Setting,
    stepper: Stepper,
    spline: Spline,
    contrast: float,
    shown: Callable[[Array], Array],
) -> tuple[str, str]:
    """The cause and the advice. `contrast` is that at the start, and `shown` leads to the user's chart."""
    law, now, sampling, sites = setting.law, stepper.now, sampling_of(setting.metric), spline.space.sites
    points = spline.at(sites)

    def near(values: Array) -> str:
        x, y = shown(points[[np.nan_to_num(values).argmax()]])[0].round(6) + 0.0
        return f"near ({x:.5g}, {y:.5g})"

    g11, g12, g22 = sampling.tensor(points)
    skew = (g11 + g22) ** 2 / (g11 * g22 - g12**2)
    if np.nanmax(skew) > _DEGENERATE * (spline.space.weights @ np.nan_to_num(1 / skew)) ** -1:
        return (
            f"the chart degenerates {near(skew)}, as at a pole or an apex",
            "use a chart that covers that place, such as metric.name = 'ellipsoid' or 'graph', or "
            "stop earlier",
        )
    if is_singular(law, stepper, margin=10):
        return (
            f"the curvature grows without bound {near(np.abs(spline.curvature(sites, sampling)))}",
            "curve shortening ends at such a singularity, as where a loop pulls tight",
        )
    if now.contrast > max(1e3, 10 * contrast):
        failure = off_the_chart(cause, now.contrast, setting.metric)
        return failure.cause, failure.advice
    size = (now.length / stepper.energy_scale) ** 0.5 if law.elastic else now.length
    if stepper.ages and stepper.speed * size ** (law.order - 1.5) < 1e-8:
        return (
            cause,
            "the curve is at rest but for rounding errors, so set time.steady or an earlier time.end",
        )
    if law.preserve_length and now.bending * now.length < 1e-6:
        return cause, "a geodesic cannot change its length to first order, so leave out flow.preserve_length"
    late = law.elastic and outran_the_clock(stepper.time, now.bending, now.length, stepper.lam)
    return cause, late or "check the metric for a singularity or an edge near the curve"
