"""Results, flows, ensembles, branches and animations as a notebook shows them."""

import base64
import html
from collections.abc import Iterable
from typing import Any

from petscflow.ensemble.table import Ensemble
from petscflow.equilibria.branches import Branch, kind_of
from petscflow.errors import InputError
from petscflow.flows.flow import Flow, is_shared
from petscflow.records import FAILED
from petscflow.storage.fits import Fit, estimates
from petscflow.storage.results import Result
from petscflow.viz import captions, pictures, sources, style
from petscflow.viz.curves import Curves

_FIGURES = (
    "time",
    "energy",
    "length",
    "area",
    "volume",
    "full_index",
    "full_nullity",
    "index",
    "nullity",
    "error",
)
_LISTED = 5  # the most members with failures or warnings that are listed


def as_html(subject: Result | Flow | Ensemble | Branch | Fit) -> str:
    if isinstance(subject, Fit):
        lines = [*estimates(subject), *subject.notes]
        return _card(subject.status, subject.reason, lines, subject.warnings, _picture(subject, "overview"))
    if isinstance(subject, Flow) and is_shared(subject):  # one rank alone cannot fetch its curve
        return _card(subject.status, subject.reason, [], subject.warnings, "")
    if isinstance(subject, Ensemble):
        picture = _picture(subject, "gallery")
        return _card(captions.title(subject), captions.outcome(subject), [], _troubles(subject), picture)
    if isinstance(subject, Branch):
        special = [
            f"{kind_of(entry)} at {subject.key} = {entry['value']:.8g}"
            for entry in subject.special + subject.symmetry_breaking
        ]
        return _card(subject.status, subject.reason, special, subject.warnings, _picture(subject, "overview"))
    result = sources.opened(subject)
    assert isinstance(result, Result)
    names = _FIGURES[1:] if result.eigenvalues is not None else _FIGURES
    figures = ", ".join(
        f"{name} {result.summary[name]:.{2 if name == 'error' else 8}g}"
        for name in names
        if result.summary.get(name) is not None
    )
    lines = [captions.title(result), figures, *result.notes]
    kind = "surface" if result.surface is not None or Curves(result).is_profile else "chart"
    return _card(result.status, result.reason, lines, result.warnings, _picture(result, kind))


def _troubles(ensemble: Ensemble) -> list[str]:
    columns = (ensemble.table[name] for name in ("member", "status", "reason", "warnings"))
    found = [
        f"member {member}: {reason if status in FAILED else warnings}"
        for member, status, reason, warnings in zip(*columns, strict=True)
        if status in FAILED or warnings
    ]
    return found[:_LISTED] + [f"and {len(found) - _LISTED:,} more"] * (len(found) > _LISTED)


def _picture(subject: Any, kind: str) -> str:
    try:
        return image(style.png(pictures.plot(subject, kind), 80), "png")
    except InputError:  # a metric's file may be gone, for example; the text is still valid
        return ""


def image(content: bytes, kind: str) -> str:
    data = base64.b64encode(content).decode()
    if kind == "mp4":
        return f'<video controls loop src="data:video/mp4;base64,{data}"></video>'
    return f'<img alt="the curves" src="data:image/{kind};base64,{data}">'


def _card(heading: str, reason: str, lines: Iterable[str], warnings: Iterable[str], picture: str) -> str:
    """Return the HTML for a result. Its classes keep Jupyter from reading dollar signs as mathematics."""

    def text(words: str) -> str:
        return html.escape(captions.encodable(words))

    parts = [f"<div><b>{text(heading)}</b>: {text(reason)}</div>"]
    parts += [f'<div style="opacity: 0.75">{text(line)}</div>' for line in lines if line]
    parts += [f'<div style="color: #b45309">warning: {text(warning)}</div>' for warning in warnings]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}{picture}</div>'
