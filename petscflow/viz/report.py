"""`report`: one HTML page that needs no other file and no network.

All geometry is worked out here. The page's script only shows the frame that the slider points to.
"""

import base64
import dataclasses
import html
import io
import math
import string
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from matplotlib.axes import Axes

from petscflow._version import __version__
from petscflow.arrays import Array
from petscflow.ensemble.table import NUMBERS, Ensemble, members_of
from petscflow.equilibria.branches import Branch, deciding_indices, index_name, kind_of
from petscflow.errors import InputError
from petscflow.records import FORCES, FULL
from petscflow.storage.files import replacing
from petscflow.storage.results import Result
from petscflow.viz import (
    captions,
    gallery,
    history,
    members,
    pictures,
    sources,
    space,
    stability,
    style,
    supports,
)
from petscflow.viz.captions import encodable
from petscflow.viz.chart import Chart
from petscflow.viz.curves import Curves, filmed, spread

_FRAMES, _POINTS = 240, 512  # the most frames of a run, and the most points of each curve
_SHAPES, _SHAPE_FRAMES, _SHAPE_POINTS = 500, 4000, 96  # the most thumbnails, frames in all, and points
_DPI, _SUBPIXELS = 160, 4
_MARK = 40 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]])  # the diamond around a branch's point
_STABILITY = (*FULL, "index", "nullity", "eigenvalues")
_ENCLOSURE = ("area", "volume", "reduced_volume", "pressure")
_COMPUTATION = ("error", "control_points", "wall_seconds", "engine", "ranks")
_FACTS = ("status", *NUMBERS, *_STABILITY, *_ENCLOSURE, "ends", "at", *_COMPUTATION)


def report(source: sources.Source, out: sources.PathLike) -> Path:
    """Write one web page with a slider, which needs no other file and no network.

    Args:
        source: a `Result`, a `Flow`, an `Ensemble`, a `Branch` or the folder of one.
        out: the HTML file to write.

    Returns:
        Its path.

    Raises:
        InputError: the source cannot be read, or the file cannot be made.

    Example:
        >>> import petscflow as pf
        >>> pf.report(pf.run("square"), "square.html").name
        'square.html'
    """
    subject = sources.subject_of(source)
    path = sources.target(out, (".html", ".htm"))
    if isinstance(subject, Branch):
        data = _branch(subject)
    else:
        data = _ensemble(subject) if isinstance(subject, Ensemble) else _run(subject)
    template, css, script = (
        (resources.files("petscflow.viz") / "page" / f"report.{kind}").read_text(encoding="utf-8")
        for kind in ("html", "css", "js")
    )
    page = string.Template(template).substitute(
        title=html.escape(captions.title(subject)),
        outcome=html.escape(captions.outcome(subject)),
        version=__version__,
        style=css,
        script=script,
        data=msgspec.json.encode(data).decode().replace("<", "\\u003c"),  # no text can end its element
    )
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))
    return path


def _run(result: Result) -> dict[str, Any]:
    curves, names = Curves(filmed(result)), history.telling(result)
    indices = curves.choose(None, _FRAMES)
    times, owners = np.asarray(curves.times[indices]), [(curves, index) for index in indices]
    steps = np.searchsorted(result.history["time"], times, side="right") - 1
    return {
        "times": times.tolist(),
        "key": "t" if result.eigenvalues is None else "Newton's step",
        "readings": {
            name: [float(result.history[name][step]) if step >= 0 else None for step in steps]
            for name in names
        },
        "shapes": [
            _scene(scene, indices, owners) for scene in pictures.scenes(curves, indices, "overview", None)
        ],
        "plots": [
            _curvature(Curves(result)),
            *_forces(result),
            *(_history(result, name, times) for name in names),
        ],
        "warnings": [encodable(warning) for warning in result.warnings],
        "notes": [encodable(note) for note in result.notes],
        "facts": _listed({name: result.summary.get(name) for name in _FACTS}),
        "case": _listed(curves.case),
    }


def _branch(branch: Branch) -> dict[str, Any]:
    if not len(branch):
        raise InputError(f"the branch has no point to show: {branch.reason}")
    entries = sorted(branch.special + branch.symmetry_breaking, key=lambda entry: entry["point"])
    special = {entry["point"]: kind_of(entry) for entry in entries}
    points, table = sorted({*spread(len(branch), _FRAMES).tolist(), *special}), branch.table
    results = [branch.result(point) for point in points]
    # Treat the points as the times of one run, so that their shapes share one window.
    last: dict[str, Any] = {
        name: np.array([getattr(result, name)[-1] for result in results])
        for name in ("curves", "curvature", "surface")
        if getattr(results[0], name) is not None
    }
    curves = Curves(dataclasses.replace(results[-1], times=np.array(points, float), **last))
    frames = list(range(len(points)))

    stability.diagram(ax := style.single_axes(5.2, 4.5), branch, "energy")
    diagram = _panel(ax, f"energy against {encodable(branch.key)}")
    places = _on_panel(ax, np.column_stack([table[branch.key], table["energy"]])[points])
    diagram["cursors"] = [_path(place + _MARK) for place in places]
    shape = pictures.scenes(curves, frames, "chart" if "surface" not in last else "surface", None)[0]
    return {
        "times": table[branch.key][points].tolist(),
        "key": encodable(branch.key),
        "remarks": [special.get(point, "") for point in points],
        "readings": {
            index_name(branch): deciding_indices(branch)[points].tolist(),
            "energy": table["energy"][points].tolist(),
        },
        "shapes": [diagram, _scene(shape, frames, [(Curves(result), -1) for result in results])],
        "warnings": [encodable(warning) for warning in branch.warnings],
        "facts": [(kind_of(entry), f"{entry['value']:.10g}") for entry in entries],
        "case": _listed(results[0].summary["case"]),
    }


def _scene(scene: pictures.Scene, indices: list[int], owners: list[tuple[Curves, int]]) -> dict[str, Any]:
    """Return a panel with these frames. `owners` has the kept curve whose supports and loads each shows."""
    ax = style.single_axes(5.2, 4.5)
    scene.stage(ax)
    if isinstance(scene, space.Revolution):
        scene.draw(ax, indices[-1], style.INK, True)
        ax.set_title("the last curve, turned about its axis", fontsize=9)
        return _panel(ax, "the surface of revolution")
    panel = _panel(ax, "the curve")
    frames = [[_path(_on_panel(ax, line)) for line in scene.lines(index, _POINTS)] for index in indices]
    if isinstance(scene, Chart):
        for frame, owner in zip(frames, owners, strict=True):
            frame += [_path(_on_panel(ax, line)) for line in supports.symbols_of(*owner, scene.symbol_size)]
    return panel | {"frames": frames}


def _forces(result: Result) -> list[dict[str, Any]]:
    """Return a panel for each force along a rod."""
    panels = []
    for name in FORCES if result.shear is not None and {"ends", "at"} & set(result.summary) else ():
        history.force(ax := style.single_axes(3.0, 2.4), Curves(result), name)
        ax.set_title("at the end", fontsize=9)
        panels.append(_panel(ax, f"{name} along the curve"))
    return panels


def _curvature(curves: Curves) -> dict[str, Any]:
    ax = style.single_axes(3.0, 2.4)
    history.curvature(ax, curves, sorted({0, len(curves.times) - 1}))
    ax.set_title("at the start and at the end", fontsize=9)
    return _panel(ax, "curvature against arclength")


def _history(result: Result, name: str, times: Array) -> dict[str, Any]:
    ax = style.single_axes(3.0, 2.4)
    history.draw(ax, result, name)
    panel = _panel(ax, f"{history.LABELS[name]} against time")
    if len(result.history["time"]):
        cursors = (np.column_stack([[time, time], ax.get_ylim()]) for time in times.clip(*ax.get_xlim()))
        panel["cursors"] = [_path(_on_panel(ax, cursor)) for cursor in cursors]
    return panel


def _ensemble(ensemble: Ensemble) -> dict[str, Any]:
    plots = []
    for name in ("energy", "length"):
        members.quantity(ax := style.single_axes(4.0, 3.0), ensemble, name, None)
        plots.append(_panel(ax, members.LABELS[name]))
    chosen = gallery.sample(ensemble, _SHAPES)
    shapes = {
        member: _thumbnails(Curves(filmed(result)), min(_SHAPE_FRAMES // len(chosen), 60))
        for member, result in sources.member_results(ensemble, chosen)
        if result is not None
    }
    times = np.unique([time for shape in shapes.values() for time in shape["times"]])
    return {
        "times": times[spread(len(times), _FRAMES)].tolist(),
        "plots": plots,
        "table": [_column(name, values) for name, values in ensemble.table.items()],
        "thumbnails": shapes,
        "case": _listed(members_of(ensemble).sweep.to_dict()["case"]),
    }


def _thumbnails(curves: Curves, most: int) -> dict[str, Any]:
    indices = curves.choose(None, most)
    lines = gallery.in_unit_square(curves, indices, _SHAPE_POINTS)
    paths = [_path([0, 999] + line * [999, -999]) for line in lines]
    return {"times": curves.times[indices].tolist(), "paths": paths}


def _column(name: str, values: Array) -> dict[str, Any]:
    """Encode a column of the table. Texts repeat, so each is stored once and the rows refer to it."""
    if values.dtype != object:
        return {"name": name, "values": values.tolist()}
    texts: dict[str, int] = {}
    codes = [texts.setdefault(captions.value(value, digits=10), len(texts)) for value in values]
    return {"name": name, "values": codes, "texts": list(map(encodable, texts))}


def _listed(table: dict[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    """Flatten a nested table into dotted keys and their formatted values."""
    rows = []
    for name, value in table.items():
        if isinstance(value, dict):
            rows += _listed(value, f"{prefix}{name}.")
        elif value not in (None, [], ()):
            rows.append((encodable(prefix + name), encodable(captions.value(value, digits=10))))
    return rows


def _panel(ax: Any, description: str) -> dict[str, Any]:
    """Return the figure as an image, with its size and its axes' box in the units of `_on_panel`."""
    ax.figure.set_dpi(_DPI)
    ax.figure.canvas.print_png(buffer := io.BytesIO())
    (left, bottom), (right, top) = _on_panel(ax, np.column_stack([ax.get_xlim(), ax.get_ylim()])).tolist()
    return {
        "image": f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}",
        "description": description,
        "size": [math.floor(side) * _SUBPIXELS for side in ax.figure.bbox.size],
        "box": [left, top, right - left, bottom - top],
    }


def _on_panel(ax: Axes, points: Array) -> Array:
    """Convert data coordinates to subpixels, counted from the image's top left corner."""
    return _SUBPIXELS * ([0, ax.figure.bbox.height] + ax.transData.transform(points) * [1, -1])


def _path(line: Array) -> str:
    """Return a line as SVG path data in whole numbers, with a new stroke after each gap."""
    strokes = np.ma.clump_unmasked(np.ma.masked_invalid(line.sum(axis=1))) if len(line) else []
    return "".join(
        "M" + " ".join(map(str, line[part].round().astype(int).ravel().tolist())) for part in strokes
    )
