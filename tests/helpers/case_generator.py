"""Draws whole cases from a seed. Each is well posed, and has an equilibrium near its guess.

A family chooses a shape that is nearly at rest, and adds ingredients that are small in that shape's own
units. To add a key, `put` it in the families that it suits, with a step if a branch can vary it. The plain
quadrature must then learn what it means, and `case_variants` how it changes with the units.
"""

import math

import generated_metrics as metrics
import numpy as np
from case_draft import Draft
from plain_quadrature import SIDES


def ring(random):
    """A well of the enclosed energy holds a closed curve in place, unless the surface is homogeneous."""
    patch = metrics.anywhere(random)
    d = Draft(random, patch, random.random() < 0.65)
    is_oval = d.bends and patch.metric["name"] == "euclidean" and d.chance()
    a, b = d.r * (d.u(1.2, 1.4) if is_oval else d.pick(1, d.u(1.02, 1.1))), d.r
    d.guess(f"{d.x} + {a} * cos(2 * pi * t)", f"{d.y} + {b} * sin(2 * pi * t)", 1)
    if d.chance():
        keys = {"shape": "circle", "radius": b} if a == b else {"shape": "ellipse", "semi_axes": [a, b]}
        d.shape(**keys, center=[d.x, d.y])
    d.drawn.is_isolated = not patch.is_homogeneous or d.chance(0.7)
    d.law(is_uniform=is_oval or not d.drawn.is_isolated)
    if d.drawn.is_isolated:
        d.enclosed(f"({d.across}^2 + 1.3 * {d.up}^2)", 0.15, 0.25)
    if is_oval or (d.bends and d.chance()):
        d.hold("length", 0.002 if is_oval else 0.01)
    elif d.bends:
        d.number("flow.lambda", 0.3, 0.5, d.q)
    if is_oval or not d.bends or ("lambda" in d.drawn.flow and d.chance(0.3)):
        d.hold("area", 0.002 if is_oval else 0.02)
    elif d.chance():
        d.pressure(0.08)
    return d


def loop(random):
    """A curve that winds round a waist rests near the geodesic there."""
    patch = metrics.with_a_waist(random)
    d = Draft(random, patch, random.random() < 0.5)
    winding = np.multiply(patch.winding, d.pick(1, -1))
    (p, q), wave = (winding * patch.surface["periods"]).tolist(), f"{d.u(0.02, 0.08)} * sin(4 * pi * t)"
    d.put("curve.winding", winding.tolist())
    d.guess(f"{d.x} + {p} * t" if p else f"{d.x} + {wave}", f"{d.y} + {q} * t" if q else f"{d.y} + {wave}")
    d.drawn.steps.pop("metric.s", None)  # It changes the period, and so the chart's closed curves.
    d.law(is_uniform=True, natural=0.05)
    if d.bends:
        d.number("flow.lambda", 1, 2, d.q)
    return d


def span(random):
    """An arch, a geodesic or an arc under pressure joins two ends that stay."""
    d = Draft(random, metrics.anywhere(random), random.random() < 0.7)
    d.arc(d.u(0.6, 0.9), -1, (d.fixed_end(), d.fixed_end()))
    is_material = d.bends and d.chance(0.6)
    d.law(is_material=is_material)
    if is_material:
        d.hold("length")
    elif d.bends:
        d.number("flow.lambda", 1, 3, d.q)
    if not is_material and d.chance(0.4):
        d.hold("area", 0.05)
    elif d.chance():
        d.pressure(0.3)
        d.state_inside()
    if d.chance(0.3):
        d.enclosed(d.up, -0.2, 0.2)
    d.supports()
    d.loads(d.pick(*SIDES))
    return d


def rod(random):
    """A rod bears loads below those that buckle it. Its last end is loose, or on a roller."""
    d = Draft(random, metrics.anywhere(random), True)
    has_roller = d.chance(0.4)
    ends = d.fixed_end() if has_roller else "clamped", d.pick("free", "free", "guided")
    u, v = d.arc(d.u(0.05, 0.3), None, ends)
    if has_roller:
        d.wall(f"{d.r} * ({v} - {d.pick(0, d.u(-0.1, 0.1))} * ({u} - 1)^2)", "last")
    d.law(is_material=True)
    d.hold("length")
    d.supports()
    d.loads("last")
    return d


def frame(random):
    """An arch, or a curved cantilever, has stations of every kind. No span between two of them is taut."""
    d = Draft(random, metrics.anywhere(random), True)
    is_arch = d.chance()
    d.arc(
        d.u(0.9, 1.2),
        -1 if is_arch else None,
        ("clamped", d.fixed_end() if is_arch else d.pick("free", "guided")),
    )
    d.law(is_material=True)
    d.jump()
    d.hold("length", 0.001)
    d.supports()
    # A short span is nearly taut, and answers a small move of its end strongly.
    d.drawn.steps |= {key: step / 10 for key, step in d.drawn.steps.items() if ".point[" in key}
    if d.chance():
        d.station("early", 0.3, "free", "turn", *["hinge"] * is_arch)
    d.station("middle", 0.5, "free", "roller", "guided", "pinned", "clamped")
    if d.chance():
        d.station("late", d.u(0.7, 0.8), "free", "turn", "guided")
    d.loads("last")
    return d


def hoop(random):
    """A ring hangs from a clamp, and has loads, hinges or corners elsewhere."""
    d = Draft(random, metrics.anywhere(random), True)
    d.guess(f"{d.x} + {d.r} * cos(2 * pi * t)", f"{d.y} + {d.r} * sin(2 * pi * t)", 1)
    d.law(is_material=True)
    d.jump()
    d.hold("length")
    d.station("top", 0.3, "clamped")
    d.station("other", d.pick(0.6, 0.8), "free", "roller", "turn", "pinned", "hinge")
    if d.chance():
        d.pressure(0.08)
    return d


def tie(random):
    """A curve under tension leads to a wall that is straight or bends away, from a point or another wall."""
    d = Draft(random, metrics.anywhere(random), random.random() < 0.5)
    sliding = ("free", "guided") if d.bends else ("free",)
    first = d.pick(d.fixed_end(), d.fixed_end(), d.pick(*sliding))
    u, v = d.arc(d.u(0.05, 0.15), None, (first, d.pick(*sliding)))
    bend = d.u(0.3, 0.5) if first in sliding else d.pick(0, d.u(0.1, 0.4))
    d.wall(f"{d.r} * ({u} - 1 - {bend} * {v}^2)", "last")
    if first in sliding:
        d.wall(f"{d.r} * ({u} + 1 + {bend} * {v}^2)", "first", name="h_first")
    d.law(natural=0.1)
    if d.bends:
        d.number("flow.lambda", 1, 3, d.q)
    d.supports()
    d.loads("last", 0.05)
    return d


def puddle(random):
    """A plane drop wets a wall, and a well keeps it from sliding away."""
    d = Draft(random, metrics.anywhere(random), False)
    angle, bend = d.u(1, 1.7), d.pick(0, d.u(-0.05, 0.1))
    u, v = d.arc(angle, -1, ("free", "free"))
    d.wall(f"{d.r} * ({v} - {bend} * ({u}^2 - 1))", *SIDES)
    d.put("flow.parameters.sigma", math.cos(angle + 2 * bend) + d.u(-0.05, 0.05), 1)
    d.put("curve.first.energy", f"sigma * {d.size} * {u}")
    d.put("curve.last.energy", f"-sigma * {d.size} * {u}")
    d.law()
    d.enclosed(f"{u}^2", 0.3, 0.5)
    d.hold("area", 0.05)
    return d


def _revolved(random, bends):
    patch = metrics.plane(random)
    return Draft(
        random, patch._replace(centre=(0.0, (3 + patch.centre[1]) * patch.radius)), bends, revolved=True
    )


def vesicle(random):
    """A prolate vesicle or a torus has a fixed area and volume, and is free to move along the axis."""
    d = _revolved(random, True)
    if d.chance(0.25):
        d.guess(f"{d.r} * ({d.u(1.7, 2)} + cos(2 * pi * t))", f"{d.y} + {d.r} * sin(2 * pi * t)", 1)
    else:
        height = d.r * d.u(1.6, 2.1)
        d.guess(f"{d.r} * sin(pi * t)", f"{d.y} - {height} * cos(pi * t)", 1, ("axis", "axis"))
        if d.chance():
            d.shape(shape="ellipse", semi_axes=[d.r, height], center=[0, d.y])
    d.drawn.is_isolated, d.drawn.rigid_motions = False, 2
    d.law(is_uniform=True)
    if d.chance():
        own = d.drawn.figures_of_guess()
        reduced = 6 * math.sqrt(math.pi) * own["volume"] / own["area"] ** 1.5
        d.put("flow.reduced_volume", reduced - d.u(0, 0.02), 0.2)
    else:
        d.hold("volume", 0.005)
    if "reduced_volume" not in d.drawn.flow or d.chance():
        d.hold("area", 0.005)
    return d


def patch(random):
    """A membrane spans a rim. Its pole may be pulled, or held at a height."""
    d = _revolved(random, True)
    d.cap(d.u(0.5, 0.8), d.pick(1, -1), (d.fixed_end(), "axis"))
    d.state_inside()
    d.law()
    if d.chance(0.3):
        d.hold("area")
    else:
        d.number("flow.lambda", 1, 3, d.q)
    if "lambda" in d.drawn.flow and d.chance(0.4):
        d.hold("volume", 0.05)
    elif d.chance():
        d.pressure(0.5)
    if d.chance(0.3):
        d.put("curve.last.force", [0.0, d.u(-1, 1) / d.r])
        d.drawn.steps["curve.last.force[1]"] = 0.05 / d.r
    elif d.chance(0.3):
        d.put("curve.last.point", [0.0, float(d.drawn.points(2)[1, 1]) + d.r * d.u(-0.01, 0.01)])
        d.drawn.steps["curve.last.point[1]"] = 0.005 * d.r
    d.supports()
    d.loads("first")
    return d


def drop(random):
    """A light drop hangs or sits on a rim, or wets a wall that is flat or curved."""
    d = _revolved(random, False)
    angle, height, is_on_wall = d.u(0.7, 1.6), d.pick(1, -1), d.chance()
    d.cap(angle, height, ("free" if is_on_wall else "pinned", "axis"))
    if is_on_wall:
        bend = d.pick(0, d.u(-0.15, 0.15))
        d.wall(f"{d.r} * ({d.up} - {bend} * ({d.across}^2 - 1))", "first")
        d.put("flow.parameters.sigma", math.cos(angle + 2 * bend * height) + d.u(-0.05, 0.05), 1)
        d.put("curve.first.energy", "-sigma * pi * x^2")
        d.drawn.rigid_motions = int(not bend)
        if d.chance(0.4):
            d.number("curve.first.line_tension", 0.03, 0.06, d.r)
    d.law()
    if d.chance(0.7):
        d.enclosed(d.up, 0.1, 0.4)
    if is_on_wall or d.chance(0.8):
        d.hold("volume", 0.05)
    else:
        d.number("flow.pressure", -1.2, -0.8, math.sin(angle) / d.r)
    d.supports()
    return d


def bridge(random):
    """A short liquid bridge or a tube of membrane joins two rims or plates."""
    d = _revolved(random, random.random() < 0.4)
    ends = [d.pick(d.fixed_end(), "guided" if d.bends else "free") for _ in SIDES]
    height = d.u(0.7, 1)
    d.guess(f"{d.r} * (1 + {d.u(-0.03, 0.03)} * sin(pi * t))", f"{d.y} + {height * d.r} * t", 1, ends)
    d.drawn.rigid_motions = int(ends == ["free", "free"])
    for side, kind, level in zip(SIDES, ends, (0, height), strict=True):
        if kind in ("free", "guided"):
            bend = d.pick(0, d.u(-0.05, 0.05))
            d.drawn.rigid_motions *= not bend
            d.wall(f"{d.r} * ({d.up} - {level} - {bend} * ({d.across}^2 - 1))", side, name=f"h_{side}")
        if kind == "free":
            d.put(f"curve.{side}.energy", f"-{d.parameter(f'sigma_{side}', -0.15, 0.15)} * pi * x^2")
    d.law(natural=0.1)
    if d.bends:
        d.number("flow.lambda", 0.4, 0.6, d.q)
    if "free" in ends or d.chance():
        d.hold("volume", 0.03)
    if d.chance(0.4):
        d.enclosed(d.up, -0.2, 0.2)
    d.supports()
    return d


def meniscus(random):
    """A heavy liquid rises in a tube that is straight or has a waist, or a collar of it wets a fibre."""
    d = _revolved(random, False)
    if d.chance(0.25):
        angle, radius = d.u(0.9, 1.3), d.r * d.u(1.5, 2)
        turn = f"{angle} * (2 * t - 1)"
        x = f"{radius} + {d.r} * (cos({turn}) - cos({angle}))"
        d.guess(x, f"{d.y} + {d.r} * sin({turn})", 1, ("free", "free"))
        d.wall(f"x - {radius}", *SIDES)
        d.put("flow.parameters.sigma", math.cos(angle) + d.u(-0.05, 0.05), 1)
        for side, sign in zip(SIDES, (1, -1), strict=True):
            d.put(f"curve.{side}.energy", f"{sign * math.tau * radius} * sigma * y")
        d.enclosed(f"{d.up}^2", 0.2, 0.4)
        d.law()
        d.hold("volume", 0.05)
        return d
    d.guess(f"{d.r} * t", f"{d.y} + {d.r * d.u(-0.2, 0.2)} * (t^2 - 1)", -1, ("axis", "free"))
    d.state_inside()
    d.wall(f"x - {d.r} * (1 + {d.pick(0, d.u(0.01, 0.04))} * {d.up}^2)", "last")
    d.put("curve.last.energy", f"-{d.parameter('sigma', -0.4, 0.4)} * {math.tau * d.r} * y")
    if d.chance(0.3):
        d.number("curve.last.line_tension", 0.03, 0.06, d.r)
    d.enclosed(d.up, 1.5, 3)
    d.law()
    if d.chance(0.7):
        d.hold("volume", 0.02)
    elif d.chance():
        d.pressure(0.3)
    return d


FAMILIES = ring, span, rod, drop, tie, vesicle, loop, patch, puddle, bridge, meniscus, frame, hoop


def draw(seed):
    """Return the case of a seed. The families take turns, so that a few seeds meet them all."""
    family = FAMILIES[seed % len(FAMILIES)]
    drawn = family(np.random.default_rng(seed)).drawn
    drawn.family = family.__name__
    return drawn
