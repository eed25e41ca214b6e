"""The keys of a case, their types and their limits."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from petscflow.curves.checks import MAX_NODES, MIN_NODES

Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=1, le=10_000)]
Winding = Annotated[int, Meta(ge=-1000, le=1000)]


class MetricTable(Struct, frozen=True, omit_defaults=True):
    name: str
    mu: float | None = None
    alpha: float | None = None
    s: Positive | None = None
    chart: str | None = None
    g: str | float | None = None
    tensor: tuple[str | float, str | float, str | float] | None = None
    embedding: tuple[str | float, ...] | None = None
    domain: str | None = None
    periods: tuple[float | str, float | str] | None = None
    parameters: dict[str, float] | None = None
    semi_axes: tuple[Positive, Positive, Positive] | None = None
    profile: tuple[str | float, str | float] | None = None
    height: str | float | None = None
    angle: float | None = None
    file: str | None = None
    values: Any = None
    extent: tuple[float, float, float, float] | None = None
    holds: str | None = None
    smoothing: NotNegative | None = None


class Noise(Struct, frozen=True):
    amplitude: NotNegative = 0.05
    modes: Count = 8
    seed: Annotated[int, Meta(ge=0)] = 0


class Inherited(Struct, frozen=True, omit_defaults=True):
    """What an earlier result has settled, in the case that goes on from it."""

    side: Literal["left", "right"] | None = None
    area: float | None = None
    anchor: tuple[float, float] | None = None
    angles: tuple[float, float] | None = None
    to_walls: tuple[float, float] | None = None
    held: dict[str, float] | None = None


class EndTable(Struct, frozen=True, omit_defaults=True):
    on: str | None = None
    force: tuple[float, float] | None = None
    moment: float | None = None
    energy: str | float | None = None


class CurveTable(Struct, frozen=True, omit_defaults=True):
    shape: str | None = None
    file: str | None = None
    points: Any = None
    x: str | float | None = None
    y: str | float | None = None
    function: Any = None
    range: tuple[float | str, float | str] | None = None
    parameters: dict[str, float] | None = None
    nodes: Annotated[int, Meta(ge=MIN_NODES, le=MAX_NODES)] | None = None
    center: tuple[float, float] | None = None
    scale: Positive | None = None
    reverse: bool = False
    winding: tuple[Winding, Winding] = (0, 0)
    noise: Noise | None = None
    radius: Positive | None = None
    semi_axes: tuple[Positive, Positive] | None = None
    arms: Count | None = None
    depth: Annotated[float, Meta(ge=0, lt=1)] | None = None
    length: NotNegative | None = None
    sides: Annotated[int, Meta(ge=3, le=10_000)] | None = None
    amplitude: float | None = None
    waves: Count | None = None
    pick: int | str | None = None
    columns: tuple[int | str, int | str] | None = None
    format: str | None = None
    join: bool | None = None
    mode: Annotated[int, Meta(ge=0)] | None = None
    push: float | None = None
    smooth: bool | None = None
    ends: str | tuple[str, str] | None = None
    directions: tuple[tuple[float, float], tuple[float, float]] | None = None
    route: Literal["shortest"] | None = None
    first: EndTable | None = None
    last: EndTable | None = None
    inherits: Inherited | None = None

    @property
    def end_tables(self) -> tuple[EndTable, EndTable]:
        return self.first or EndTable(), self.last or EndTable()

    @property
    def end_kinds(self) -> tuple[str, ...]:
        """One for each end."""
        return (self.ends, self.ends) if isinstance(self.ends, str) else self.ends or ()


class Rule(Struct, frozen=True):
    points: Annotated[tuple[Annotated[float, Meta(ge=0, le=1)], ...], Meta(min_length=2, max_length=32)]
    weights: tuple[Positive, ...]


class FlowTable(Struct, frozen=True):
    scheme: str = "p"
    lam: float = msgspec.field(default=0.0, name="lambda")
    preserve_length: bool = False
    quadrature: Rule | None = None
    accuracy: Annotated[float, Meta(ge=1e-10, le=1e-2)] | None = None
    estimate_error: bool | None = None
    law: str | None = None
    spontaneous_curvature: float | None = None
    preserve_area: bool | None = None
    pressure: float | None = None
    length: Positive | None = None
    area: Positive | None = None
    energy: str | float | None = None
    enclosed_energy: str | float | None = None
    mobility: str | float | None = None
    parameters: dict[str, float] | None = None
    drag: NotNegative | None = None
    axisymmetric: bool | None = None
    gaussian_rigidity: float | None = None
    preserve_volume: bool | None = None
    volume: Positive | None = None
    reduced_volume: Positive | None = None


class TimeTable(Struct, frozen=True):
    end: Positive | None = None
    step: Positive | None = None
    tolerance: Annotated[float, Meta(ge=1e-12, le=1e-2)] | None = None
    steady: Positive | None = None


class OutputTable(Struct, frozen=True):
    times: tuple[NotNegative, ...] = ()
    every: Annotated[int, Meta(ge=1)] | None = None
    checkpoint_seconds: NotNegative = 600.0
    film: bool | None = None


class Tables(Struct, frozen=True):
    metric: MetricTable
    curve: CurveTable
    flow: FlowTable = FlowTable()
    time: TimeTable = TimeTable()
    output: OutputTable = OutputTable()
    petsc: dict[str, str | int | float | bool | None] = {}
