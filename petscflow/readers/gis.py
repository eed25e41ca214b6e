"""GeoJSON and WKT, through Shapely. Every ring and every line is an outline."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from petscflow.errors import InputError
from petscflow.readers.outline import Outline

_KINDS = r"\b(?:(?:MULTI)?(?:POLYGON|LINESTRING|POINT)|LINEARRING|GEOMETRYCOLLECTION)\s*(?:ZM?\s*|M\s*)?"
_WKT_WITH_POINT = re.compile(_KINDS + r"\([\s(]*[-+.\d][\d.e+-]*\s+[-+.\d]", re.IGNORECASE)
_WKT_TOKEN = re.compile(
    r"^[ \t]*(?:#|--).*|\b[A-Z]+(?:\s+(?:ZM?|M))?\s*\(|[()]", re.IGNORECASE | re.MULTILINE
)
_WKT_START = re.compile(_KINDS + r"\(|(?:CIRCULAR|COMPOUND|CURVE|MULTI)\w+", re.IGNORECASE)
_MAX_DEPTH = 32  # GEOS parses by recursion, and overflows the stack
_MALFORMED = ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError


def looks_like_wkt(text: str) -> bool:
    return bool(_WKT_WITH_POINT.search(text[:10_000]))


def read_geojson(text: str) -> list[Outline]:
    import shapely

    try:
        return list(_features(json.loads(text), ()))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}") from None
    except KeyError as error:
        raise InputError(f"not valid GeoJSON: an object lacks its {error} member") from None
    except (*_MALFORMED, shapely.errors.ShapelyError) as error:
        raise InputError(f"not valid GeoJSON: {str(error)[:200]}") from None


def read_wkt(text: str) -> list[Outline]:
    import shapely

    outlines: list[Outline] = []
    for line, source in _wkt_geometries(text):
        try:
            outlines += _outlines(shapely.from_wkt(source), (), f"line {line}")
        except (shapely.errors.ShapelyError, NotImplementedError) as error:
            raise InputError(f"line {line}: not usable WKT: {str(error).strip()[:200]}") from None
    return outlines


def _features(node: Any, names: tuple[str, ...]) -> Iterator[Outline]:
    from shapely.geometry import LineString, shape

    if isinstance(node, list) and node and isinstance(node[0], list):  # bare coordinates
        yield from _outlines(LineString(node), names)
    elif isinstance(node, list):
        for member in node:
            yield from _features(member, names)
    elif not isinstance(node, dict):
        raise TypeError(f"expected a feature or a geometry, found {node!r}")
    elif node["type"] == "FeatureCollection":
        yield from _features(node["features"], names)
    elif node["type"] == "Feature":
        labels = [*node.items(), *(node.get("properties") or {}).items()]
        found = [str(value) for key, value in labels if key.lower() in ("id", "name") and value is not None]
        yield from _features(node["geometry"] or [], tuple(dict.fromkeys(found)))
    else:
        yield from _outlines(shape(node), names)


def _outlines(geometry: Any, names: tuple[str, ...], place: str = "") -> Iterator[Outline]:
    if geometry.is_empty or geometry.geom_type == "Point":
        return
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from _outlines(part, names, place)
    elif geometry.geom_type == "Polygon":
        yield from _outlines(geometry.exterior, names, place)
        for hole in geometry.interiors:
            yield from _outlines(hole, (), " ".join(["a hole", *(f"in {n[:40]!r}" for n in names[:1])]))
    else:
        yield Outline(np.array(geometry.coords)[:, :2], names, place)


def _wkt_geometries(text: str) -> Iterator[tuple[int, str]]:
    """Yield each geometry with its line number, skipping other text such as an SRID or CSV cells."""
    depth, start, line = 0, 0, 1
    for token in _WKT_TOKEN.finditer(text):
        if depth == 0:
            if _WKT_START.match(token[0]):
                line += text.count("\n", start, token.start())
                depth, start = 1, token.start()
            continue
        depth += -1 if token[0] == ")" else 1
        if depth == 0:
            yield line, text[start : token.end()]
        elif depth > _MAX_DEPTH:
            raise InputError(f"line {line}: the WKT is nested more than {_MAX_DEPTH} deep")
    if depth:
        raise InputError(f"line {line}: the WKT lacks a closing bracket; is the file cut short?")
