"""Has the ingredients that the families of generated cases share, in the units of the curve's own size."""

import math

import numpy as np
from drawn_case import KEEPS_ANGLE, KEEPS_POINT, NODES, Drawn, get, put
from plain_quadrature import SIDES, metric_numbers, tensor

_STEP = 0.02  # A branch changes its key by this share of the key's scale.


class Draft:
    """Adds ingredients to a case."""

    def __init__(self, random, patch, bends, *, revolved=False):
        self.random, self.u = random, random.uniform
        (self.x, self.y), self.r = patch.centre, patch.radius
        g11, g12, g22 = tensor(patch.surface, metric_numbers(patch.metric), *np.array(patch.centre))
        self.size = float(self.r * (g11 * g22 - g12**2) ** 0.25)
        flow = {"accuracy": self.pick(1e-6, 1e-7)} | ({"axisymmetric": True} if revolved else {})
        case = {"metric": patch.metric, "curve": {"nodes": NODES}, "flow": flow}
        self.drawn = Drawn(case, patch.surface, patch.centre, self.r, self.size, bends=bends)
        self.q, self.bends, self.revolved = self.drawn.density, bends, revolved
        self.across, self.up = f"((x - {self.x}) / {self.r})", f"((y - {self.y}) / {self.r})"
        names = [name for name in ("mu", "alpha", "s", "angle") if name in patch.metric]
        names += [f"parameters.{name}" for name in patch.metric.get("parameters", ())]
        names += [f"semi_axes[{random.integers(3)}]"] * ("semi_axes" in patch.metric)
        self.drawn.steps |= {f"metric.{name}": _STEP / 2 for name in names}

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def chance(self, share=0.5):
        return self.random.random() < share

    def put(self, key, value, scale=None):
        put(self.drawn.case, key, value)
        if scale:
            for entry in [f"{key}[0]", f"{key}[1]"] if isinstance(value, list) else [key]:
                self.drawn.steps[entry] = _STEP * scale

    def number(self, key, low, high, scale=1.0):
        self.put(key, self.u(low, high) * scale, scale * max(abs(low), abs(high)))

    def parameter(self, name, low, high, scale=1.0):
        self.number(f"flow.parameters.{name}", low, high, scale)
        return name

    def guess(self, x, y, sense=None, ends=None):
        self.drawn.guess, self.drawn.sense = (x, y), sense
        self.drawn.curve.update({"x": x, "y": y, "range": [0, 1]} | ({"ends": list(ends)} if ends else {}))
        if sense and self.chance(0.3):
            self.state_inside()

    def state_inside(self):
        self.put("curve.inside", "left" if self.drawn.sense > 0 else "right")

    def shape(self, **keys):
        """Give the guess by a named shape in place of its formulas."""
        for key in ("x", "y", "range"):
            del self.drawn.curve[key]
        self.drawn.curve.update(keys)

    def hold(self, name, spread=0.01):
        """Keep the guess's length, area or volume, or prescribe one near it."""
        own = self.drawn.figures_of_guess()[name]
        if self.chance():
            self.put(f"flow.preserve_{name}", True)
        else:
            self.put(f"flow.{name}", own * (1 + self.u(-spread, spread)))
        self.drawn.steps[f"flow.{name}"] = spread * own / 2
        if name == "length":
            self.drawn.steps["flow.drag"] = 0.1
            if self.chance(0.4):
                self.put("flow.drag", self.u(0.3, 1))

    def law(self, *, is_material=False, is_uniform=False, natural=0.3):
        """Choose a law or an energy like it, and perhaps a mobility. A uniform one has all symmetries."""
        p, curvature = self.parameter, "H" if self.revolved else "kappa"
        if self.chance(0.3):
            varying = f"cos(theta)^2{'' if is_uniform else f' / (1 + {self.up}^2)'}"
            self.put("flow.mobility", self.pick(2.0, None) or f"1 + {p('m', 0.2, 0.8)} * {varying}")
        if self.chance():
            if not self.bends or self.chance(0.2):
                self.put("flow.law", "elastic" if self.bends else "curvature")
            if self.bends and self.chance():
                self.number("flow.spontaneous_curvature", -natural, natural, 1 / self.size)
            if self.bends and self.revolved and self.chance():
                self.number("flow.gaussian_rigidity", -0.4, 0.1)
            return
        factors = [lambda: p("B", 0.9, 1.1)]
        if not is_uniform:
            factors.append(lambda: f"(1 + {p('b', -0.03, 0.03)} * cos({self.pick(2, 4)} * theta))")
            factors.append(lambda: f"(1 + {p('b', -0.03, 0.03)} * sin({self.up}))")
        factors += [lambda: f"(1 + {p('taper', -0.3, 0.3)} * s)"] * (2 * is_material)
        text = self.pick(*factors)()
        if self.bends:
            text += f" * ({curvature} - {p('c0', -natural, natural, 1 / self.size)})^2 / 2"
            if self.revolved:
                text += f" + {p('kG', -0.4, 0.1)} * K"
            elif self.chance(0.3):
                text += f" + {p('stiffening', 0.01, 0.04, self.size**2)} * kappa^4"
            if is_material and self.chance():
                text += f" + {p('weight', -0.1, 0.1, self.q)} * {self.up}"
        self.put("flow.energy", text)

    def pressure(self, most):
        self.number("flow.pressure", -most, most, self.q / self.size)

    def enclosed(self, text, low, high):
        self.put("flow.enclosed_energy", f"{self.parameter('w', low, high, self.q / self.size)} * {text}")

    def wall(self, text, *sides, name="h"):
        """Put ends on the wall where a length is zero. Its parameter moves it."""
        self.put(f"flow.parameters.{name}", 0.0, self.r)
        for side in sides:
            self.put(f"curve.{side}.on", f"{text} - {name}")

    def supports(self):
        """State the points and the angles of some ends, and let branches vary them all."""
        drawn, angles = self.drawn, self.drawn.angles()
        turns = 0 if self.revolved else math.tau * self.pick(0, 0, 1, -1)
        by_directions = set(drawn.ends.values()) <= set(KEEPS_ANGLE) and self.chance(0.3)
        if by_directions:
            self.put(
                "curve.directions", [[math.cos(a), math.sin(a)] for a in angles + self.u(-0.05, 0.05, 2)]
            )
        for (side, kind), point, angle in zip(drawn.ends.items(), drawn.points(2), angles, strict=True):
            if kind in KEEPS_POINT:
                drawn.steps |= {f"curve.{side}.point[{i}]": _STEP * self.r / 2 for i in (0, 1)}
                if self.chance(0.3):
                    self.put(f"curve.{side}.point", (point + self.r * self.u(-0.01, 0.01, 2)).tolist())
            if kind in KEEPS_ANGLE:
                drawn.steps[f"curve.{side}.angle"] = _STEP
                if not by_directions and self.chance(0.4):
                    self.put(f"curve.{side}.angle", float(angle + turns + self.u(-0.05, 0.05)))
            if kind == "guided" and "on" in drawn.curve.get(side, {}):
                # The angle to a wall is taken where the guess meets it, which these keys would change.
                moving = (
                    "metric.",
                    "flow.parameters.h",
                    *[f"curve.{side}.angle"] * ("g" not in drawn.surface),
                )
                drawn.steps = {key: step for key, step in drawn.steps.items() if not key.startswith(moving)}

    def station(self, name, share, *kinds):
        """Add a station of one of these kinds. What acts on the piece before it goes only on a smooth one."""
        drawn, key, kind = self.drawn, f"curve.at.{name}", self.pick(*kinds)
        self.put(f"{key}.s", share)
        (x, y), angle = drawn.at(share)
        if kind in ("hinge", "turn"):
            self.put(f"{key}.{kind}", True if kind == "hinge" else self.u(-0.1, 0.1))
        elif kind == "roller":
            slope = angle + self.pick(0, self.u(-0.3, 0.3))
            self.wall(
                f"{math.cos(slope)} * (y - {y}) - {math.sin(slope)} * (x - {x})",
                f"at.{name}",
                name=f"h_{name}",
            )
        else:
            self.put(f"{key}.support", kind)
        if kind in KEEPS_POINT:
            drawn.steps |= {f"{key}.point[{i}]": _STEP * self.r / 20 for i in (0, 1)}
            if self.chance():
                self.put(f"{key}.point", ([x, y] + self.r * self.u(-0.001, 0.001, 2)).tolist())
        if kind in KEEPS_ANGLE:
            drawn.steps[f"{key}.angle"] = _STEP
            if self.chance():
                self.put(f"{key}.angle", angle + self.u(-0.03, 0.03))
        self.loads(f"at.{name}", may_turn=kind not in ("hinge", "turn"))

    def jump(self):
        """Make the stiffness or the mobility step, at a station or between two."""
        key, share = self.pick("energy", "energy", "mobility"), self.pick(0.3, 0.5, 0.6)
        own = self.drawn.flow.get(key, 1 if key == "mobility" else None)
        if own is not None:
            self.put(f"flow.{key}", f"(1 + {self.parameter('jump', 0.1, 0.5)} * step(s - {share})) * ({own})")

    def loads(self, side, most=0.1, may_turn=True):
        drawn, energy = self.drawn, self.drawn.energy
        if side in SIDES:
            (x, y), angle = drawn.points(2)[SIDES.index(side)].tolist(), drawn.angles()[SIDES.index(side)]
        else:
            (x, y), angle = drawn.at(get(drawn.case, f"curve.{side}.s"))
        if self.chance():
            self.put(
                f"curve.{side}.force", (self.u(-most, most, 2) * energy / self.r).tolist(), energy / self.r
            )
        if self.bends and may_turn and self.chance(0.4):
            self.number(f"curve.{side}.moment", -most, most, energy)
        if self.chance(0.3):
            text = f"((x - {x})^2 + (y - {y})^2) / {self.r}^2"
            if self.bends and may_turn and self.chance():
                text = f"(1 - cos(theta - {angle}))"
            stiffness = self.parameter(f"k_{side.removeprefix('at.')}", 0.1, 0.5, energy)
            self.put(f"curve.{side}.energy", f"{stiffness} * {text}")

    def arc(self, angle, sense, ends):
        """Start from a clockwise arc that turns by twice the angle. Return coordinates along its chord."""
        phi = self.u(-math.pi, math.pi)
        c, s, turn = math.cos(phi), math.sin(phi), f"{angle} * (2 * t - 1)"
        u, v = (
            f"{self.r / math.sin(angle)} * {part}"
            for part in (f"sin({turn})", f"(cos({turn}) - cos({angle}))")
        )
        self.guess(f"{self.x} + {c} * {u} - {s} * {v}", f"{self.y} + {s} * {u} + {c} * {v}", sense, ends)
        return f"({c} * {self.across} + {s} * {self.up})", f"({c} * {self.up} - {s} * {self.across})"

    def cap(self, angle, height, ends):
        """Start from a spherical cap, from its rim to its pole. `height` is 1 above the rim, or −1 below."""
        radius, turn = self.r / math.sin(angle), f"{angle} * (1 - t)"
        y = f"{self.y} + {height * radius} * (cos({turn}) - cos({angle}))"
        self.guess(f"{radius} * sin({turn})", y, height, ends)

    def fixed_end(self):
        return self.pick("pinned", "clamped") if self.bends else "pinned"
