"""When a flow gets new knots, and how its past is taken to them. All on rank 0."""

import numpy as np

from petscflow.arrays import Array
from petscflow.model.model import Model
from petscflow.splines.elements import target_speeds_for
from petscflow.splines.kernels.layout import GROUP
from petscflow.splines.sizing import MAX_CONTROLS, Resolution, Sizes, widths_for
from petscflow.splines.spline import BESIDE_ENDS, Space, Spline

# New knots cost about three steps. They pay if they save this share of the control points, or if they
# lengthen the shortest element by this factor, since that one limits the step.
_SAVING, _LENGTHENING = 0.25, 3.0
# A curve may have this share more control points than it needs. Then the same PETSc objects serve, and one
# that grows needs new knots less often.
_SPARE = 0.2


def new_knots(space: Space, coarseness: Array, resolution: Resolution, needed: bool) -> Array | None:
    """None if they are not needed and would not pay."""
    wanted = widths_for(space, coarseness)

    def pays(count: float, smallest: float) -> bool:
        count = max(count, resolution.fewest)
        is_smaller = count < (1 - _SAVING) * len(space)
        return needed or is_smaller or min(smallest, 1 / count) > _LENGTHENING * space.widths.min()

    if not pays((space.widths / wanted).sum(), wanted.min()):  # grading can only add elements
        return None
    sizes = Sizes(space, wanted)
    if not pays(sizes.count, sizes.smallest):
        return None
    count = max(sizes.count, resolution.fewest)
    if count > len(space):
        count = max(count, GROUP * round((1 + _SPARE) * len(space) / GROUP))
    elif count >= (1 - _SPARE) * len(space):
        count = len(space)
    return sizes.space(min(count, MAX_CONTROLS)).knots


def transferred(model: Model, old: Space, past: Array, new: Space) -> tuple[Array, Array]:
    """The history on other knots, and the paces that go with it."""
    directions = [end.direction for end in model.working_ends]
    levels = Spline(old, past.reshape(len(past), -1), np.append(model.shift, 0 * past[0, 1:]))
    moved = levels.on(new).clamped(directions).controls.reshape(len(new), -1, 2)
    for (end, inner, _), direction in zip(BESIDE_ENDS, directions, strict=False):
        if direction is not None:  # its past too had that tangent
            moved[inner, 1:] = moved[end, 1:] + np.outer(
                (moved[inner, 1:] - moved[end, 1:]) @ direction, direction
            )
    return moved, target_speeds_for(Spline(new, moved[:, 0], model.shift), model.sampling)
