"""Elastic flow of curves in two-dimensional Riemannian manifolds, on PETSc.

The names in `__all__` are the public interface. Each is imported on first use, so importing the package
starts neither MPI nor PETSc nor matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

from petscflow import errors as _errors
from petscflow import showing as _showing
from petscflow._version import __version__
from petscflow.errors import InputError, OutputError, UnusedOptionWarning

if TYPE_CHECKING:
    from petscflow.case.case import Case, metric
    from petscflow.ensemble.run import run_ensemble
    from petscflow.ensemble.table import Ensemble, load_ensemble
    from petscflow.equilibria.api import branch, equilibrium
    from petscflow.equilibria.branches import Branch, load_branch
    from petscflow.equilibria.sensitivity import sensitivity
    from petscflow.fits.api import fit
    from petscflow.flows.flow import Flow
    from petscflow.flows.run import run
    from petscflow.records import Step
    from petscflow.storage.fits import Fit, load
    from petscflow.storage.results import Result
    from petscflow.studies.distance import distance
    from petscflow.surfaces.metric import Metric
    from petscflow.viz.animation import animate
    from petscflow.viz.export import export
    from petscflow.viz.pictures import plot
    from petscflow.viz.report import report

_HOMES = {
    "Branch": "equilibria.branches",
    "Case": "case.case",
    "Ensemble": "ensemble.table",
    "Fit": "storage.fits",
    "Flow": "flows.flow",
    "Metric": "surfaces.metric",
    "Result": "storage.results",
    "Step": "records",
    "animate": "viz.animation",
    "branch": "equilibria.api",
    "distance": "studies.distance",
    "equilibrium": "equilibria.api",
    "export": "viz.export",
    "fit": "fits.api",
    "load": "storage.fits",
    "load_branch": "equilibria.branches",
    "load_ensemble": "ensemble.table",
    "metric": "case.case",
    "plot": "viz.pictures",
    "report": "viz.report",
    "run": "flows.run",
    "run_ensemble": "ensemble.run",
    "sensitivity": "equilibria.sensitivity",
}

__all__ = [
    "Branch",
    "Case",
    "Ensemble",
    "Fit",
    "Flow",
    "InputError",
    "Metric",
    "OutputError",
    "Result",
    "Step",
    "UnusedOptionWarning",
    "__version__",
    "animate",
    "branch",
    "distance",
    "equilibrium",
    "export",
    "fit",
    "load",
    "load_branch",
    "load_ensemble",
    "metric",
    "plot",
    "report",
    "run",
    "run_ensemble",
    "sensitivity",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'petscflow' has no attribute {name!r}")
    _errors.check_system()
    return getattr(importlib.import_module(f"petscflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _as_html(subject: Any) -> str:
    from petscflow.viz.notebook import as_html

    return as_html(subject)


_showing.show_with(_as_html)
