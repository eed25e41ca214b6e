"""Metrics by name."""

from collections.abc import Callable, Mapping, Sequence

from petscflow.geometry.families import FAMILIES
from petscflow.geometry.metric import Metric
from petscflow.geometry.sphere import sphere


def _formula(
    g: str | None = None,
    embedding: Sequence[str] = (),
    domain: str | None = None,
    periods: Sequence[float | str] = (0.0, 0.0),
    parameters: Mapping[str, float] | None = None,
) -> Metric:
    from petscflow.geometry.formula import formula  # SymPy takes half a second to import

    return formula(g, embedding, domain, periods, parameters or {})


# The arguments of each function are the keys that a case's [metric] table may hold for it.
METRICS: dict[str, Callable[..., Metric]] = {**FAMILIES, "sphere": sphere, "formula": _formula}
