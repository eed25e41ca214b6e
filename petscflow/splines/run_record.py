"""What an integrator remembers beside its curve and its stepper."""

import dataclasses


@dataclasses.dataclass
class RunRecord:
    """The record of one run. Its fields are saved in checkpoints."""

    steps: int = 0
    solves: int = 0  # the linear solves on earlier knots
    largest: int = 0  # The run has had at most so many control points.
    fit_error: float = 0.0
    cornered: bool = False
    contrast: float = 1.0  # √g varied by this factor along the first curve in this chart.
    too_coarse: float = 1.0  # An error indicator above this calls for new knots.
    milestone: list[float] = dataclasses.field(default_factory=list)  # a time, and the energy then
    clear_walls: list[bool] = dataclasses.field(default_factory=list)  # The first curve kept off these walls.
    region_is_known: bool = True  # If it is false, enclosed integrals count from the initial curve.
    uneven_at: float = 0.0  # If the target speeds are uneven, a step then smoothed this share of the length.
    look: list[float] = dataclasses.field(default_factory=list)  # the last Look at a large curve's knots
