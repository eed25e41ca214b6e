"""A metric from formulas."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from petscflow.errors import InputError
from petscflow.surfaces.checks import check_embedding, check_periods
from petscflow.surfaces.metric import Metric, Sampling

MAX_DIMENSION = 16


def formula(
    g: str | float | None = None,
    tensor: Sequence[str | float] = (),
    embedding: Sequence[str | float] = (),
    domain: str | None = None,
    periods: Sequence[float | str] = (0.0, 0.0),
    parameters: Mapping[str, float] | None = None,
    *,
    conformal: bool | None = None,
) -> Metric:
    """`conformal` says whether an embedding is; by default that is found out."""
    from petscflow.surfaces.parsed import parse_metric  # SymPy takes half a second to import

    if g is None and not embedding and not tensor:
        raise InputError("the formula metric needs metric.g, metric.tensor or metric.embedding")
    if g is not None and tensor:
        raise InputError("give metric.g or metric.tensor, and not both")
    if embedding and not 2 <= len(embedding) <= MAX_DIMENSION:
        raise InputError(f"metric.embedding needs 2 to {MAX_DIMENSION} formulas, one for each coordinate")
    parameters = parameters or {}
    texts = (tuple(map(str, part)) for part in ([] if g is None else [g], tensor, embedding, periods))
    parsed = parse_metric(*texts, domain, tuple(parameters))
    values = np.array([*parameters.values(), *parsed.numbers], dtype=float)
    with np.errstate(all="ignore"):
        period_x, period_y = map(float, parsed.periods(math.nan, math.nan, values))
    if not (0 <= period_x < math.inf and 0 <= period_y < math.inf):
        raise InputError(
            "metric.periods must be two positive constants, or 0 where the chart does not repeat"
        )
    if conformal is None:
        conformal = g is not None or (not tensor and parsed.is_conformal(tuple(values)))
    embed, positive = parsed.embedding, "g > 0" if conformal else "g positive definite"
    return Metric(
        "formula",
        Sampling(parsed.of_factor if conformal else parsed.of_tensor, values, conformal),
        (period_x, period_y),
        f"{domain}, with {positive}"
        if domain
        else f"where {'g > 0' if conformal else 'g is positive definite'}",
        (lambda x, y: embed(x, y, values)) if embed else None,
        _checks=(check_periods, check_embedding),
    )
