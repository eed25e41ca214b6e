"""Computes a curve's end reactions, tension and bending moment, or a revolved surface's area and volume."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.model import region
from petscflow.model.ends import SIDES, End, mapped_direction
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.model.revolution import volume_of_sphere
from petscflow.model.scales import EnergyState
from petscflow.records import Readings
from petscflow.splines.ends import supports_of
from petscflow.splines.equations import Equations
from petscflow.splines.spline import BESIDE_ENDS, Spline, frame_of


class Forces(NamedTuple):
    """The forces at the control points, on rank 0."""

    residual: Array  # It lacks the supports' own forces, and so equals them.
    mu: Array  # Its derivative is a part of the tension.


def forces_on(equations: Equations, coefficients: Sequence[float], near: EnergyState) -> Forces:
    """Return the forces on the iterate, as Newton's method has left it. Collective."""
    iterate = equations.iterate
    rhs = equations.unscaled(1.0, coefficients, near, projected=False)[1].reshape(len(iterate.own), -1)
    whole = iterate.team.gather(np.column_stack([-rhs[:, :2], equations.own_mu()]))
    return Forces(whole[:, :2], whole[:, 2])


def readings_of(
    model: Model, spline: Spline, energetics: EnergyState, forces: Forces | None, frame: Array
) -> Readings:
    """Return a whole curve's readings, with arrays at its `frame`'s points. Reactions need `forces`."""
    figures: dict[str, Any] = _of_the_surface(model, spline, energetics) if model.is_revolved else {}
    if model.ends:
        figures["ends"] = {
            name: _of_an_end(model, spline, energetics, forces, side) for side, name in enumerate(SIDES)
        }
        figures["reaction_error"] = _reaction_error(model, spline, energetics, forces) if forces else None
    if model.is_revolved or (model.is_material and not forces):
        return Readings(figures, {})
    density, *_, moment = model.integrands.jets(frame, energetics.coefficients)[:5]
    tension = density - frame[ROW.kappa] * moment
    if forces and model.is_material:
        tension += Spline(spline.space, forces.mu[:, None], np.zeros(1)).jet(frame[ROW.s], 2)[1, :, 0]
    return Readings(figures, {"tension": tension, "moment": moment})


def _of_the_surface(model: Model, spline: Spline, energetics: EnergyState) -> dict[str, Any]:
    """Return a surface's area and volumes. A rim that no wall closes has a flat lid at its present height."""
    area = model.named_integrals(energetics.integrals)["area"]
    volume = model.sense * region.left_measure(model, spline.outline())
    if not math.isfinite(volume):
        return {"area": area, "volume": None, "reduced_volume": None}
    return {"area": area, "volume": volume + 0.0, "reduced_volume": volume / volume_of_sphere(area) + 0.0}


def _of_an_end(
    model: Model, spline: Spline, energetics: EnergyState, forces: Forces | None, side: int
) -> dict[str, Any]:
    """Return an end's place, angle and reaction, in the user's chart.

    The support's force and moment are the energy's derivatives by the place and by θ.
    """
    end, (tip, inner, sign) = model.ends[side], BESIDE_ENDS[side]
    point, theta = spline.controls[tip], energetics.angles[side]
    reaction = _reaction(spline, forces.residual, side) if forces else None
    if model.chart:
        direction = sign * (spline.controls[inner] - point)
        point, theta, jacobian = _in_users_chart(model, end, point, direction / math.hypot(*direction))
        reaction = None if reaction is None else reaction @ jacobian
    found = {"x": float(point[0]), "y": float(point[1]), "theta": float(theta)}
    if reaction is None or not np.isfinite(reaction).all():
        return found | {"force": None, "moment": None}
    # An end has no reaction in a motion that it leaves free, so what was found there is rounding.
    force = [0.0, 0.0] if end.is_loose or (end.is_pole and end.point is None) else reaction[:2].tolist()
    force[0] = 0.0 if end.is_pole else force[0]
    return found | {
        "force": force,
        "moment": float(reaction[2]) if end.keeps_angle and not end.is_pole else 0.0,
    }


def _reaction_error(model: Model, spline: Spline, energetics: EnergyState, forces: Forces) -> float | None:
    """Return by what share the ends' reactions and loads differ from the moment and the tension there."""
    rho, scales = np.array([0.0, 1.0]), energetics.scales
    jet = spline.jet(rho)
    frame = frame_of(jet, rho, model.sampling)
    density, *_, moment = model.integrands.jets(frame, energetics.coefficients)[:5]
    if model.is_material:
        density = density + Spline(spline.space, forces.mu[:, None], np.zeros(1)).jet(rho, 2)[1, :, 0]
    gaps, sizes = [np.zeros(2)], [[scales.energy / scales.length, scales.stiffness / scales.length]]
    for support, angle in zip(supports_of(model), energetics.angles, strict=True):
        if not support.end.is_pole:
            side, ((u, v), (p, q)) = support.side, jet[1:, support.side]
            load = support.load(spline.controls[-2 * side :][:2].ravel(), angle)
            borne = _reaction(spline, forces.residual, side) + np.append(load.force, load.moment)
            borne[2] *= model.order == 4  # Without bending, the moment is only what rounding leaves.
            # Sliding an end along the curve by a unit of length moves it, and turns it, by so much.
            slide = np.array([u, v, (u * q - v * p) / (u * u + v * v)]) / frame[ROW.speed, side]
            own = (2 * side - 1) * np.array(
                [density[side], moment[side] / math.sqrt(frame[ROW.aspect, side])]
            )
            # An end that may turn has no moment among its reactions.
            gaps.append(np.abs([borne @ slide, borne[2]] - own) * [1, support.end.keeps_angle])
            sizes.append([np.abs(borne) @ np.abs(slide), abs(borne[2])])
    error = float((np.max(gaps, axis=0) / np.max(sizes, axis=0)).max())
    return error if math.isfinite(error) else None


def _reaction(spline: Spline, residual: Array, side: int) -> Array:
    """Return a support's force and moment, by virtual work in two smooth motions that fade along the curve.

    The residual at the end alone would have Newton's last errors in it, times the stiffness of one element.
    """
    order = slice(None, None, -1 if side else 1)
    distances = np.abs(spline.space.greville[order] - side)
    residual = residual[order]
    controls = spline.controls[order]
    fading = (1 - distances) ** 2 * (1 + 2 * distances)
    fading[:2], fading[-2:] = 1, 0
    u, v = (controls[1] - controls[0]) / distances[1]
    return np.append(fading @ residual, (fading * distances) @ residual @ [-v, u])


def _in_users_chart(model: Model, end: End, point: Array, direction: Array) -> tuple[Array, float, Array]:
    """Return an end's place and angle in the user's chart, and the working chart's derivatives by them."""
    own = np.array(end.tip.point)
    u, v = mapped_direction(lambda points: model.shown(points, own), point, direction)
    theta = end.tip.angle + math.remainder(math.atan2(v, u) - end.tip.angle, math.tau)

    def at_work(change: Array) -> Array:
        place, angle = own + change[:2], theta + change[2]
        u, v = mapped_direction(model.to_work, place, np.array([math.cos(angle), math.sin(angle)]))
        turn = math.atan2(direction[0] * v - direction[1] * u, direction @ [u, v])
        return np.append(model.to_work(place[None])[0], turn)

    return own, theta, np.column_stack([(at_work(step) - at_work(-step)) / 2e-5 for step in 1e-5 * np.eye(3)])
