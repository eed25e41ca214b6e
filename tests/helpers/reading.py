"""Files and points as a case reads them."""

import numpy as np

from petscflow.case.given_points import GivenPoints
from petscflow.case.tables import CurveTable


def given(source, shift=(0, 0), **keys):
    """`source` is a path or points."""
    keys |= (
        {"points": np.array(source, float)}
        if isinstance(source, list | np.ndarray)
        else {"file": str(source)}
    )
    return GivenPoints(CurveTable(**keys), np.array(shift, float))


def read_curve(path, **keys):
    return given(path, **keys).points


def circle(count, radius=1.0):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def rows(points, delimiter=" "):
    return "".join(f"{float(x)!r}{delimiter}{float(y)!r}\n" for x, y in points)
