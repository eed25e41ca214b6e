"""Checks that the keys of a curve's ends and stations go together."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from petscflow.errors import InputError, unknown
from petscflow.formulas.expressions import constant
from petscflow.model.ends import ENDS, SIDES, SUPPORTS, unbent

MAX_STATIONS = 200  # With more, rounding in their short elements hides the lowest eigenvalues.
_NAME = re.compile(r"\w[\w-]{0,39}")  # A name is part of dotted keys and of the columns of tables.


def check_ends(table: Mapping[str, Any]) -> None:
    ends = table.get("ends", [])
    ends = [ends] if isinstance(ends, str) else ends
    for end in ends:
        if end not in ENDS:
            raise unknown("curve.ends", end, ENDS)
    if "directions" in table and not any(unbent(end).direction is not None for end in ends):
        raise InputError(
            "curve.directions are the tangents at clamped or guided ends; set curve.ends = 'clamped'"
        )
    if not all(map(any, table.get("directions", ()))):
        raise InputError("curve.directions must be two vectors that are not zero")
    for side, kind in zip(SIDES, ends * 2 or [None, None], strict=False):
        if side in table and not kind:
            raise InputError(f"curve.{side} is for an end of an open curve; set curve.ends")
        if kind:
            _check_stated(f"curve.{side}", "end", kind, table.get(side, {}))
    if "route" in table and not (ends and {"points", "file"} & set(table)):
        raise InputError(
            "curve.route joins the given points of an open curve; set curve.points and curve.ends"
        )
    if ends and any(table.get("winding", ())):
        raise InputError("curve.winding is for closed curves; an open one winds as its points do")


def _check_stated(key: str, noun: str, kind: str, table: Mapping[str, Any]) -> None:
    end, one = unbent(kind), f"an {noun}" if noun == "end" else f"a {noun}"
    if "on" in table and not end.is_loose:
        raise InputError(
            f"{key}.on is a wall to slide on, which needs a 'free' or 'guided' {noun}, not {kind!r}"
        )
    if "point" in table and end.is_loose:
        raise InputError(f"{key}.point is where {one} stays, which a {kind!r} one does not; pin or clamp it")
    if "point" in table and end.is_pole and table["point"][0]:
        raise InputError(f"a pole lies on the axis, so {key}.point must be [0, height]")
    if "line_tension" in table and end.is_pole:
        raise InputError(f"a pole has no circle, so leave out {key}.line_tension")
    if "angle" in table and end.direction is None:
        raise InputError(
            f"{key}.angle is the tangent that a 'clamped' or 'guided' {noun} keeps, not a {kind!r} one"
        )


def check_names(stations: Mapping[Any, Any]) -> None:
    if len(stations) > MAX_STATIONS:
        raise InputError(f"curve.at has {len(stations):,} stations; the limit is {MAX_STATIONS}")
    for name, table in stations.items():
        if not isinstance(table, Mapping):
            raise InputError(
                f"curve.at.{str(name)[:40]} must be a table; name each station, as in [curve.at.middle]"
            )
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"{str(name)[:50]!r} cannot name a station; use up to 40 letters, digits, _ and -"
            )
        # In a table, the place of the station a_force would have the columns of the reaction at a.
        other = name.removesuffix("_force")
        if name in SIDES or (other != name and other in (*SIDES, *stations)):
            owner = f"the {other} end" if other in SIDES else f"the reaction at {other}"
            raise InputError(f"the name {name!r} in curve.at is taken by {owner}; choose another")


def number_of(value: float | str, key: str) -> float:
    return constant(value, key) if isinstance(value, str) else value


def check_stations(table: Mapping[str, Any]) -> None:
    shares = {}
    for name, station in table.get("at", {}).items():
        key, kind = f"curve.at.{name}", station.get("support", "free")
        if kind not in SUPPORTS:
            raise unknown(f"{key}.support", kind, SUPPORTS)
        _check_stated(key, "station", kind, station)
        share = shares[name] = number_of(station["s"], f"{key}.s")
        if "ends" in table and not 0 < share < 1:
            advice = (
                "for an end, use curve.first or curve.last"
                if share in (0, 1)
                else "it is a share of the length"
            )
            raise InputError(f"{key}.s is {share:g}, and must lie between 0 and 1; {advice}")
        if not 0 <= share < 1:
            raise InputError(f"{key}.s is {share:g}, and must be a share of the length from 0 to less than 1")
        turn = number_of(station.get("turn", 0.0), f"{key}.turn")
        if turn and station.get("hinge"):
            raise InputError(f"{key} is a hinge, which keeps no turn; leave out one of the two")
        if not abs(turn) < math.pi:
            raise InputError(f"{key}.turn is {turn:g}, and must lie between −π and π; it is in radians")
    for (name, share), (following, later) in itertools.pairwise(shares.items()):
        if later < share:
            raise InputError(
                f"the stations are out of order: {following} at s = {later:g} comes after {name} at "
                f"s = {share:g}; list them along the curve"
            )
        if later == share:
            raise InputError(f"the stations {name} and {following} both lie at s = {share:g}; make them one")
