"""The keys of a case, their types and their limits. The manual's page on them is made from this file."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from petscflow.curves.checks import MAX_NODES, MIN_NODES

Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=1, le=10_000)]
Winding = Annotated[int, Meta(ge=-1000, le=1000)]


class MetricTable(Struct, frozen=True, omit_defaults=True):
    """The surface. Without this table it is the Euclidean plane, and one without other keys may be given by
    its name alone, as in `metric = "sphere"`."""

    name: str
    """A named metric, or `formula` or `grid`."""
    mu: float | None = None
    """μ of `half-plane`."""
    alpha: float | None = None
    """α of `disk`."""
    s: Positive | None = None
    """s of `torus`, 1 by default."""
    chart: str | None = None
    """How x and y are meant on `sphere` (`stereographic` by default, or `mercator`), and on `ellipsoid`
    (`geographic` by default, or `stereographic`)."""
    g: str | float | None = None
    """For `formula`: the conformal factor, in x and y."""
    tensor: tuple[str | float, str | float, str | float] | None = None
    """For `formula`, in place of `g`: g11, g12 and g22."""
    embedding: tuple[str | float, ...] | None = None
    """For `formula`: the 2 to 16 coordinates of the surface in space. Beside `g` or `tensor` it serves the
    pictures, and is checked against them."""
    domain: str | None = None
    """Where the formulas hold, as in `"0 < x < 1 and y > x"`."""
    periods: tuple[float | str, float | str] | None = None
    """The chart's periods in x and y, and 0 where it does not repeat."""
    parameters: dict[str, float] | None = None
    """Numbers that the formulas use by name."""
    semi_axes: tuple[Positive, Positive, Positive] | None = None
    """a, b and c of `ellipsoid`."""
    profile: tuple[str | float, str | float] | None = None
    """The radius and the height of `revolution`, as formulas in y."""
    height: str | float | None = None
    """The height of `graph`, as a formula in x and y."""
    angle: float | None = None
    """The angle between the axis and the surface of `cone`, in radians."""
    file: str | None = None
    """The values of `grid`: a .npy, .npz or .mat file with one array, a table as text, a GeoTIFF, an ESRI
    grid, or a grey PNG or TIFF image."""
    values: Any = None
    """The array itself, in place of a file."""
    extent: tuple[float, float, float, float] | None = None
    """`[x0, x1, y0, y1]`, from the first sample to the last. Columns run along x and rows along y, so for
    rows that run downwards y1 is less than y0."""
    holds: str | None = None
    """What the values are: `g`, the conformal factor; `speed`, so that a length is a travel time; `cost`,
    so that a length is the integral of the values; or `height`."""
    missing: Literal["fill", "barrier"] | None = None
    """What becomes of cells without a value: `fill` fills them from their surroundings, and `barrier` keeps
    the curve out of them. By default they are refused."""
    smoothing: NotNegative | None = None
    """For noisy values, the standard deviation of a Gaussian filter in the units of x and y."""


class Noise(Struct, frozen=True):
    """Random Fourier modes along the normal. They move an open curve across its chord, and fade out towards
    its ends."""

    amplitude: NotNegative = 0.05
    """Their greatest height, as a share of the length / 2π."""
    modes: Count = 8
    """How many there are."""
    seed: Annotated[int, Meta(ge=0)] = 0
    """The seed of the random numbers."""


class Inherited(Struct, frozen=True, omit_defaults=True):
    """What an earlier result has settled. petscflow writes it into the case that goes on from that result."""

    side: Literal["left", "right"] | None = None
    """The side of the curve on which its area lies."""
    area: float | None = None
    """The size of that area."""
    anchor: tuple[float, float] | None = None
    """The point that a winding curve's area reaches to."""
    angles: tuple[float, float] | None = None
    """The angles of the ends, with their whole turns."""
    to_walls: tuple[float, float] | None = None
    """The angles between the ends and their walls."""
    held: dict[str, float] | None = None
    """The lengths, areas and volumes that are kept."""
    at: dict[str, tuple[float, ...]] | None = None
    """Each station's s, and then those of its θ, x and y that reversing or moving the curve has left."""


class EndTable(Struct, frozen=True, omit_defaults=True):
    """The place, the wall and the loads of one end."""

    point: tuple[float, float] | None = None
    """Where a pinned or clamped end stays, by default where the initial curve has it. That curve is moved
    there after its length, its area and its tangents have been read. `[0, height]` holds a pole."""
    angle: float | str | None = None
    """The tangent that a clamped or guided end keeps, as θ in the chart with its whole turns, such as
    `"pi/2"`. It must be within half a turn of the initial curve's. On a wall it holds at the start."""
    on: str | None = None
    """A wall: a free or guided end slides where this formula in x and y is zero."""
    force: tuple[float, float] | None = None
    """A load of fixed direction. The energy gains −force · (x, y)."""
    moment: float | None = None
    """The energy gains −moment × θ, so a positive one turns the end anticlockwise."""
    energy: str | float | None = None
    """Any other energy of the end, in `x`, `y` and `theta`, which here counts on through whole turns."""
    line_tension: float | None = None
    """On a surface of revolution, an energy for unit length of this end's circle. Unlike an `energy`, it also
    resists waves round that circle."""


class StationTable(EndTable, frozen=True, omit_defaults=True, kw_only=True):
    """A station is a point of the material inside a curve of fixed length. You choose its name, and list the
    stations in their order along the curve. It also takes the keys of an end, which act on the piece before
    it."""

    s: float | str
    """Its share of the length from the start, such as 0.5 or `"1/3"`. On a closed curve it may be 0."""
    support: str | None = None
    """`free` by default, or `pinned`, `clamped` or `guided`. A free one with `on` is a roller."""
    turn: float | str | None = None
    """A rigid corner: the rod turns left by this angle in the metric, such as `"-pi/2"`, or by default 0."""
    hinge: bool | None = None
    """Lets the two pieces turn freely against each other."""


class CurveTable(Struct, frozen=True, omit_defaults=True):
    """The initial curve: a `shape`, a `file`, `points`, the formulas `x` and `y`, or a `function`."""

    shape: str | None = None
    """A named shape."""
    file: str | None = None
    """A file of curves, or the folder of an earlier result."""
    points: Any = None
    """A list of `[x, y]`. From Python it may be an array, or a data frame whose columns are taken by name."""
    x: str | float | None = None
    """A formula in t, or from Python a function."""
    y: str | float | None = None
    """The same for y."""
    function: Any = None
    """From Python: it takes an array of t, and gives x and y. It may also stand for this whole table."""
    range: tuple[float | str, float | str] | None = None
    """The range of t, `[0, "2*pi"]` by default."""
    parameters: dict[str, float] | None = None
    """Numbers that the formulas use by name."""
    nodes: Annotated[int, Meta(ge=MIN_NODES, le=MAX_NODES)] | None = None
    """The number of equally spaced nodes, 256 by default. Without it, the paper's schemes use given
    points as they are. For `spline` it is only the number of points in the result."""
    center: tuple[float, float] | None = None
    """Moves a shape or a formula by this much, and puts the centroid of given points there."""
    scale: Positive | None = None
    """Enlarges the curve."""
    reverse: bool = False
    """Gives it the other orientation."""
    winding: tuple[Winding, Winding] = (0, 0)
    """A curve round a surface closes after so many periods in x and in y."""
    noise: Noise | None = None
    radius: Positive | None = None
    """The radius of a shape, 1 by default."""
    semi_axes: tuple[Positive, Positive] | None = None
    """The semi-axes of `ellipse`, `[2, 1]` by default."""
    arms: Count | None = None
    """The number of arms of `star`, 5 by default."""
    depth: Annotated[float, Meta(ge=0, lt=1)] | None = None
    """The depth of the arms of `star`, 0.3 by default."""
    length: NotNegative | None = None
    """The length of the straight sides of `stadium`, 2 by default."""
    sides: Annotated[int, Meta(ge=3, le=10_000)] | None = None
    """The number of sides of `polygon`, 4 by default."""
    amplitude: float | None = None
    """The amplitude of `loop`, 0 by default."""
    waves: Count | None = None
    """The number of waves of `loop`, 3 by default."""
    pick: int | str | None = None
    """Which curve of a file: an index from 0, where −1 is the last, or a name. In a result it is the kept
    curve, by default the last."""
    columns: tuple[int | str, int | str] | None = None
    """The columns of x and y in a table or an array: two names, or indices from 0. In a .npz or .mat file
    it may name two arrays."""
    format: str | None = None
    """The file's format, if its content and its suffix do not tell."""
    join: bool | None = None
    """Takes all rows of a table for one curve."""
    mode: Annotated[int, Meta(ge=0)] | None = None
    """With an equilibrium as `file`, the number of the mode to push it along."""
    push: float | None = None
    """The push's largest displacement, as a share of the length / 2π. It is 0.01 by default, and may be
    negative."""
    smooth: bool | None = None
    """Takes the curve between given points to be a cubic spline, except beside corners. By default it is
    their polygon for a flow, and smooth for an equilibrium."""
    ends: str | tuple[str, str] | None = None
    """Makes the curve open: `pinned`, `clamped`, `free`, `guided` or `axis`, for both ends or for each."""
    directions: tuple[tuple[float, float], tuple[float, float]] | None = None
    """The ends' tangents, as two vectors in the chart that point along the curve. By default they are its
    own."""
    inside: Literal["left", "right"] | None = None
    """The side, looking along the curve, on which the area, the volume or the liquid lies. It also fixes the
    sign of a surface's mean curvature. By default it is the side that the initial curve encloses."""
    route: Literal["shortest"] | None = None
    """`shortest` joins up to 100 points by the shortest ways in the metric, in place of straight lines."""
    first: EndTable | None = None
    last: EndTable | None = None
    at: dict[str, StationTable] | None = None
    inherits: Inherited | None = None

    @property
    def stations(self) -> dict[str, StationTable]:
        return self.at or {}

    @property
    def support_tables(self) -> dict[str, EndTable]:
        """The tables of the ends and the stations, by their dotted keys."""
        ends = dict(zip(("curve.first", "curve.last"), self.end_tables, strict=True))
        return ends | {f"curve.at.{name}": table for name, table in self.stations.items()}

    @property
    def end_tables(self) -> tuple[EndTable, EndTable]:
        return self.first or EndTable(), self.last or EndTable()

    @property
    def end_kinds(self) -> tuple[str, ...]:
        """The kind of each end."""
        return (self.ends, self.ends) if isinstance(self.ends, str) else self.ends or ()


class Rule(Struct, frozen=True):
    """The quadrature rule of scheme `q`."""

    points: Annotated[tuple[Annotated[float, Meta(ge=0, le=1)], ...], Meta(min_length=2, max_length=32)]
    """2 to 32 distinct weights of an edge's first node, in [0, 1]."""
    weights: tuple[Positive, ...]
    """Positive numbers whose sum is 1."""


class FlowTable(Struct, frozen=True):
    """The energy, what is kept fixed, and how the flow is computed."""

    scheme: str = "p"
    """`p`, `q-lumped`, `q-gauss`, `q`, `u`, `w` or `spline`. A case that only `spline` can serve gets
    that."""
    lam: float = msgspec.field(default=0.0, name="lambda")
    """λ, the energy of unit length. On a surface of revolution it is the tension."""
    preserve_length: bool = False
    """Chooses λ so that the length stays."""
    quadrature: Rule | None = None
    accuracy: Annotated[float, Meta(ge=1e-10, le=1e-2)] | None = None
    """The error allowed in the result, 1e-6 by default. It chooses `spline`."""
    estimate_error: bool | None = None
    """Whether the paper's schemes estimate their error. By default they do, unless there is a `time.step`."""
    law: str | None = None
    """`elastic` by default, or `curvature`, whose energy is the length or a surface's area."""
    spontaneous_curvature: float | None = None
    """The curvature that the curve or the surface prefers, 0 by default."""
    preserve_area: bool | None = None
    """Keeps the enclosed area, or that of a surface of revolution."""
    pressure: float | None = None
    """The energy of unit enclosed area or volume, 0 by default. A positive one squeezes."""
    length: Positive | None = None
    """The length that an equilibrium is to have."""
    area: Positive | None = None
    """The area that an equilibrium is to have."""
    energy: str | float | None = None
    """A formula for the energy of unit length, or of a surface's unit area, in place of the law's own.
    `lambda` and `pressure` still add to it."""
    enclosed_energy: str | float | None = None
    """The energy of unit enclosed area or volume, in x and y: a pressure that varies with the place."""
    mobility: str | float | None = None
    """The normal velocity is this formula times the force. It is 1 by default."""
    parameters: dict[str, float] | None = None
    """Numbers that these formulas and those of the ends use by name."""
    drag: NotNegative | None = None
    """The resistance to motion along the curve, as a share of that across it. It is 0 by default."""
    axisymmetric: bool | None = None
    """Makes the curve the profile of a surface that turns about the y axis."""
    gaussian_rigidity: float | None = None
    """The factor of a surface's further energy ∫ K dA."""
    preserve_volume: bool | None = None
    """Keeps a surface's volume."""
    volume: Positive | None = None
    """The volume that an equilibrium is to have."""
    reduced_volume: Positive | None = None
    """For an equilibrium, its volume over that of a sphere of the same area. The area is then fixed too."""


class TimeTable(Struct, frozen=True):
    """When a flow ends, and the steps of the paper's schemes."""

    end: Positive | None = None
    """The time at which a flow ends. The last step is shortened to land on it."""
    step: Positive | None = None
    """The paper's method with this step. Without it, steps are adaptive."""
    tolerance: Annotated[float, Meta(ge=1e-12, le=1e-2)] | None = None
    """The tolerance of adaptive steps, 1e-7 by default."""
    steady: Positive | None = None
    """Stops once the L² norm of the normal velocity, in the metric, is below this."""


class OutputTable(Struct, frozen=True):
    """What a run keeps beside its first and its last curve."""

    times: tuple[NotNegative, ...] = ()
    """Keeps the curves at these times. A step is split to land on each, and those after the end are
    ignored."""
    every: Annotated[int, Meta(ge=1)] | None = None
    """Keeps the curve after every so many steps."""
    checkpoint_seconds: NotNegative = 600.0
    """The wall time between two checkpoints."""
    film: bool | None = None
    """Whether to keep a film for animations and reports. By default a run does, and a member of an ensemble
    does not."""


class Tables(Struct, frozen=True):
    metric: MetricTable
    curve: CurveTable
    flow: FlowTable = FlowTable()
    time: TimeTable = TimeTable()
    output: OutputTable = OutputTable()
    petsc: dict[str, str | int | float | bool | None] = {}
