"""Rods and drops that many tests start from."""

CANTILEVER = ["clamped", "free"]
LIQUID = {"axisymmetric": True, "law": "curvature"}


def rod(ends, span=1, last=None, **flow):
    curve = {"points": [[0, 0], [span, 0]], "ends": ends, "last": last or {}}
    return {"curve": curve, "flow": {"preserve_length": True, **flow}}


def drop(volume, weight=1, rim=1):
    curve = {"x": f"{rim}*cos(t)", "y": f"-{rim}*sin(t)", "range": [0, "pi/2"], "ends": ["pinned", "axis"]}
    return {"curve": curve, "flow": {**LIQUID, "enclosed_energy": f"{weight}*y", "volume": volume}}


def with_stations(case, **stations):
    return case | {"curve": case["curve"] | {"at": stations}}


def beam(load):
    """A unit beam on a pin and a roller, with a load in its middle."""
    return with_stations(rod(["pinned", "free"], last={"on": "y"}), middle={"s": 0.5, "force": [0, -load]})
