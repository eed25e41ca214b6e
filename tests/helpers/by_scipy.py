"""Our splines as SciPy's."""

import numpy as np
from scipy.interpolate import BSpline

from petscflow.splines.spline import Space


def uneven(count, seed=0):
    widths = np.random.default_rng(seed).uniform(0.5, 1.5, count)
    return Space(np.append(np.cumsum(widths) - widths, widths.sum()) / widths.sum())


def by_scipy(space, controls):
    knots = np.concatenate([space.knots[-6:-1] - 1, space.knots, space.knots[1:6] + 1])
    return BSpline(knots, np.vstack([controls, controls[:5]]), 5)
