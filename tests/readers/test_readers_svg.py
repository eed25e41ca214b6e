"""Shapes are placed as the SVG standard says."""

import numpy as np
import pytest
from reading import read_curve

import petscflow as pf

SQUARE = '<rect width="10" height="10"/>'
SYMBOL = '<symbol id="s" viewBox="0 0 10 10"{}><circle cx="5" cy="5" r="5"/></symbol>'
ROOT = 0.2 * (25_000**0.5)  # 20% of the root mean square of the sides

# A drawing's content, and its curve's least and largest x and y as drawn.
PLACED = [
    (SYMBOL.format("") + '<use href="#s" width="100" height="100"/>', (0, 0, 100, 100)),
    (SYMBOL.format("") + '<use href="#s" x="10"/>', (60, 0, 160, 100)),
    (
        SYMBOL.format(' preserveAspectRatio="none"') + '<use href="#s" width="50%" height="20"/>',
        (0, 0, 100, 20),
    ),
    (f'<svg x="50" y="20" width="40" height="40" viewBox="0 0 10 10">{SQUARE}</svg>', (50, 20, 90, 60)),
    (f'<svg x="25%" y="20">{SQUARE}</svg>', (50, 20, 60, 30)),
    (
        f'<svg width="40" height="20" viewBox="5 0 10 10" preserveAspectRatio="xMaxYMin">{SQUARE}</svg>',
        (10, 0, 30, 20),
    ),
    (
        f'<svg width="40" height="20" viewBox="0 0 10 10" preserveAspectRatio="xMinYMax slice">'
        f"{SQUARE}</svg>",
        (0, -20, 40, 20),
    ),
    ('<svg width="40" height="20"/><rect width="50%" height="10%"/>', (0, 0, 100, 10)),
    ('<svg width="40" height="20"><rect width="50%" height="50%"/></svg>', (0, 0, 20, 10)),
    ('<path id="empty"/><circle cx="100" cy="50" r="20%"/>', (100 - ROOT, 50 - ROOT, 100 + ROOT, 50 + ROOT)),
    ('<ellipse cx="1in" rx="3pt" ry="10%"/>', (92, -10, 100, 10)),
    (f'<g transform="rotate(90)" transform-origin="10 10">{SQUARE}</g>', (10, 0, 20, 10)),
    (f'<g style="transform: scale(2); transform-origin: center">{SQUARE}</g>', (-100, -50, -80, -30)),
    (
        f'<g style="transform: rotate(0.5turn); transform-origin: bottom left">{SQUARE}</g>',
        (-10, 190, 0, 200),
    ),
    (f'<g transform="translate(5)" style="transform: translate(10%, 3px)">{SQUARE}</g>', (20, 3, 30, 13)),
    (f'<g transform="rotate(180,10,5) skewX(45)">{SQUARE}</g>', (0, 0, 20, 10)),
    (
        "<style>.no {display: none} g#it {transform: scaleY(3)}</style>"
        f'<circle class="no" r="1"/><g id="it">{SQUARE}</g>',
        (0, 0, 10, 30),
    ),
    (
        '<g visibility="hidden"><circle r="1"/><rect visibility="visible" width="4" height="2" rx="9"/></g>',
        (0, 0, 4, 2),
    ),
    (
        f'<clipPath>{SQUARE}</clipPath><pattern>{SQUARE}</pattern><polygon points="1,2 5,2 3,7"/>',
        (1, 2, 5, 7),
    ),
    ('<path d="M0 0 Q5 20 10 0 S20 0 20 -3 z"/>', (0, -3, 20, 10)),
    ('<path d="M0 0 C0 8 10 8 10 0 T20 0 T30 0 V3 z"/>', (0, 0, 30, 6)),
    ('<path d="M0 0 Q5 20 10 0 T20 0 z"/>', (0, -10, 20, 10)),
    ('<path d="M0 0 C0 8 10 8 10 0 s10 -8 10 0 z"/>', (0, -6, 20, 6)),
]


def read(tmp_path, content, root='viewBox="0 0 200 100"'):
    (path := tmp_path / "a.svg").write_text(f'<svg xmlns="http://www.w3.org/2000/svg" {root}>{content}</svg>')
    return read_curve(path) * [1, -1]


@pytest.mark.parametrize(("content", "box"), PLACED)
def test_a_shape_lies_where_it_is_drawn(tmp_path, content, box):
    points = read(tmp_path, content)
    assert np.concatenate([points.min(axis=0), points.max(axis=0)]) == pytest.approx(box, abs=1e-9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f'<g style="transform-box: fill-box" transform="rotate(9)">{SQUARE}</g>', "transform-box: fill-box"),
        (f'<g style="rotate: 9deg">{SQUARE}</g>', "property rotate"),
        (f'<g style="transform: rotateX(9deg)">{SQUARE}</g>', "transform rotatex"),
        (f"<style>g > rect {{transform: scale(2)}}</style><g>{SQUARE}</g>", "style rule for 'g > rect'"),
        ('<circle r="2em"/>', "'2em'"),
        ('<circle r="2%"/>', "give the <svg> a viewBox"),
        (SYMBOL.format(' refX="5"') + '<use href="#s"/>', "refX"),
    ],
)
def test_what_cannot_be_placed_is_refused_by_name(tmp_path, content, cause):
    with pytest.raises(pf.InputError, match=cause):
        read(tmp_path, content, root="")
