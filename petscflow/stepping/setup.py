"""From a case to the objects that step it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from petscflow.arrays import Array
from petscflow.geometry import sphere
from petscflow.geometry.metric import Metric
from petscflow.io.case import Case
from petscflow.io.initial_curve import closing_shift, initial_curve
from petscflow.io.schema import FlowTable
from petscflow.linalg import engine
from petscflow.linalg.team import Team
from petscflow.schemes import SCHEMES, q
from petscflow.schemes.base import Scheme
from petscflow.stepping.length import LengthPreservingProblem
from petscflow.stepping.mesh import Mesh, SphereMesh
from petscflow.stepping.problem import Problem


def _scheme(flow: FlowTable) -> Scheme:
    rule = flow.quadrature
    return q.with_rule(rule.points, rule.weights) if rule else SCHEMES[flow.scheme]


def build(case: Case, metric: Metric, team: Team, options: Mapping[str, Any]) -> tuple[Problem, Mesh, Array]:
    """The problem at time zero, its mesh, and on rank 0 the curve as it was given."""
    tables, scheme = case._tables, _scheme(case._tables.flow)
    given: Any = team.keep_on_root(lambda: initial_curve(tables.curve, metric))
    nodes = team.on_root(lambda: len(given))
    on_sphere = metric.name == "sphere"
    shift = np.zeros(2) if on_sphere else closing_shift(tables.curve, metric)
    system = engine.system(nodes, scheme.fields, team, tables.petsc, options)
    try:
        kind = LengthPreservingProblem if tables.flow.preserve_length else Problem
        working_metric = sphere.WORKING_METRIC if on_sphere else metric
        problem = kind(
            scheme, working_metric, system, team, nodes, shift, tables.flow.lam, tables.time.step is None
        )
        if not on_sphere:
            problem.start(problem.scatter(given))
            return problem, Mesh(problem), given
        lifted: Any = team.keep_on_root(lambda: metric.embed(given))
        chart, longitude = team.on_root(lambda: (sphere.chart_away_from(lifted), float(given[0, 1])))
        problem.start(problem.scatter(team.keep_on_root(lambda: chart.project(lifted))))
        return problem, SphereMesh(problem, metric, chart, longitude), given
    except Exception as error:
        team.failed(error)
        system.close()
        raise
