"""Reads off a whole curve its reactions and forces, or a revolved surface's area and volume."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from petscflow.arrays import Array
from petscflow.model import region
from petscflow.model.ends import SIDES, End, mapped_direction
from petscflow.model.integrands import ROW
from petscflow.model.model import Model
from petscflow.model.revolution import volume_of_sphere
from petscflow.model.scales import EnergyState
from petscflow.records import FORCES, Readings
from petscflow.splines.ends import Support, supports_of
from petscflow.splines.equations import Equations
from petscflow.splines.kernels.layout import FIELDS
from petscflow.splines.spline import Spline, frame_of
from petscflow.splines.stresses import internal_forces, stresses_at

_AFTER = 1e-10  # This far beyond a joint in ρ, the forces have jumped.


class Forces(NamedTuple):
    """The forces at the control points, on rank 0."""

    residual: Array  # It lacks the supports' own forces, and so equals them.
    mu: Array  # Its derivative is a part of the tension.


def forces_on(equations: Equations, coefficients: Sequence[float], near: EnergyState) -> Forces:
    """Return the forces on the iterate, as Newton's method has left it. Collective."""
    iterate = equations.iterate
    rhs = equations.unscaled(1.0, coefficients, near)[1].reshape(-1, FIELDS)
    whole = iterate.team.gather(np.column_stack([-rhs[:, :2], equations.own_mu()]))
    return Forces(whole[:, :2], whole[:, 2])


def readings_of(
    model: Model, spline: Spline, energetics: EnergyState, forces: Forces | None, frame: Array
) -> Readings:
    """Return a whole curve's readings, with arrays at its `frame`'s points. Reactions need `forces`."""
    figures: dict[str, Any] = _of_the_surface(model, spline, energetics) if model.is_revolved else {}
    arrays, supports = {}, supports_of(model)
    names = [*SIDES[: len(model.ends)], *(station.name for station in model.stations)]
    reactions = {
        support: _reaction(support, spline, forces.residual, angle) if forces else None
        for support, name, angle in zip(supports, names, energetics.angles, strict=True)
        if name
    }
    for support, reaction in reactions.items():
        own = _of_a_support(model, spline, support, energetics.angles[support.number], reaction)
        figures.setdefault("at" if support.is_station else "ends", {})[names[support.number]] = own
    if reactions:
        figures["reaction_error"] = (
            _reaction_error(model, spline, energetics, forces, reactions) if forces else None
        )
    if "at" in figures or model.outlines:  # The nodes alone would cut the corners.
        shares = spline.space.samples(frame.shape[1])
        arrays = {"shares": shares, "samples": spline.at(shares)}
    if model.is_revolved or (model.is_material and not forces):
        return Readings(figures, arrays)
    mu = forces.mu if forces else None
    arrays |= dict(zip(FORCES, internal_forces(model, spline, energetics, mu, frame), strict=True))
    if model.stations:  # The nodes could miss a short piece, or the peak at a station.
        places = np.array(spline.space.places)
        rho = np.union1d(spline.space.samples(frame.shape[1]), places + _AFTER)
        along = internal_forces(model, spline, energetics, mu, spline.frame(rho, model.sampling))
        arrays["diagrams"] = np.vstack([rho, along])
    return Readings(figures, arrays)


def _of_the_surface(model: Model, spline: Spline, energetics: EnergyState) -> dict[str, Any]:
    """Return a surface's area and volumes. A rim that no wall closes has a flat lid at its present height."""
    area = model.named_integrals(energetics.integrals)["area"]
    volume = model.sense * region.left_measure(model, spline.outline())
    if not math.isfinite(volume):
        return {"area": area, "volume": None, "reduced_volume": None}
    return {"area": area, "volume": volume + 0.0, "reduced_volume": volume / volume_of_sphere(area) + 0.0}


def _of_a_support(
    model: Model, spline: Spline, support: Support, theta: float, reaction: Array | None
) -> dict[str, Any]:
    """Return the place, the angle and the reaction of an end or a station, in the user's chart.

    The support's force and moment are the energy's derivatives by the place and by θ.
    """
    points, end = spline.controls[spline.space.beside[support.number]], support.end
    point = points[support.own]
    if model.chart:
        direction, end = points[1] - points[0], model.ends[support.number]
        point, theta, jacobian = _in_users_chart(model, end, point, direction / math.hypot(*direction))
        reaction = None if reaction is None else reaction @ jacobian
    found = {"x": float(point[0]), "y": float(point[1]), "theta": float(theta)}
    if reaction is None or not np.isfinite(reaction).all():
        return found | {"force": None, "moment": None}
    # A support has no reaction in a motion that it leaves free, so what was found there is rounding.
    force = [0.0, 0.0] if end.is_loose or (end.is_pole and end.point is None) else reaction[:2].tolist()
    force[0] = 0.0 if end.is_pole else force[0]
    return found | {
        "force": force,
        "moment": float(reaction[2]) if end.keeps_angle and not end.is_pole else 0.0,
    }


def _reaction_error(
    model: Model, spline: Spline, energetics: EnergyState, forces: Forces, reactions: Mapping[Support, Any]
) -> float | None:
    """Return by what share the reactions and loads differ from the jumps of the moment and the tension."""
    space, scales = spline.space, energetics.scales
    places = np.array(model.shares)
    # The first half of these points lies just before each support, and the second just after it.
    rho = np.concatenate(
        [space.before_joints(np.where(places, places, float(not model.ends))), places + 1e-11 * (places < 1)]
    )
    jet = spline.jet(rho)
    frame = frame_of(jet, rho, model.sampling)
    density, _, moment = stresses_at(model, spline, energetics, forces.mu, frame)
    gaps, sizes = [np.zeros(2)], [[scales.energy / scales.length, scales.stiffness / scales.length]]
    for support, reaction in reactions.items():
        if support.end.is_pole:
            continue
        i, after = support.number, support.number + len(places)
        load = support.load(spline.controls[space.beside[i]], energetics.angles[i])
        borne = reaction + np.append(load.force, load.moment)
        borne[2] *= model.order == 4  # Without bending, the moment is only what rounding leaves.
        # Sliding a support along the curve by a unit of length moves it, and turns it, by so much.
        (u, v), (p, q) = jet[1:, i]
        slide = np.array([u, v, (u * q - v * p) / (u * u + v * v)]) / frame[ROW.speed, i]
        own = np.array([density[i], moment[i]]) * (1 if support.own else -1)
        if support.turn is not None:
            own -= (
                density[after] - moment[after] * (frame[ROW.kappa, after] - frame[ROW.kappa, i]),
                moment[after],
            )
        own[1] /= math.sqrt(frame[ROW.aspect, i])
        # At a corner the shear takes part, which is less accurate. An end that may turn bears no moment.
        counts = not support.is_station or support.turn == 0, support.end.keeps_angle
        gaps.append(np.abs([borne @ slide, borne[2]] - own) * counts)
        sizes.append([np.abs(borne) @ np.abs(slide), abs(borne[2])])
    error = float((np.max(gaps, axis=0) / np.max(sizes, axis=0)).max())
    return error if math.isfinite(error) else None


def _reaction(support: Support, spline: Spline, residual: Array, angle: float) -> Array:
    """Return a support's force and moment, by virtual work in smooth motions that fade along its pieces.

    The residual at the support alone would have Newton's last errors in it, times one element's stiffness.
    """
    beside = spline.space.beside[support.number]
    own, points = beside.start + support.own, spline.controls[beside]
    if not support.is_station:
        return np.append(residual[own], 0.0) + _work(spline, residual, own, -1 if support.own else 1)
    before, after = (_work(spline, residual, own, step) for step in (-1, 1))
    found = np.append(residual[own] + after[:2], 0.0) + before
    if support.turn is not None:  # The condition on the turn has a multiplier, which the later piece shows.
        gradient = support.jets(points, angle)[1, 1 : 1 + points.size].reshape(-1, 2)
        first, _, last = (gradient * ((points - points[1]) @ [[0, 1], [-1, 0]])).sum(axis=1)
        found -= after[2] / last * np.append(gradient.sum(axis=0), first)
    return found


def _work(spline: Spline, residual: Array, own: int, step: int) -> Array:
    """Return the residual's work on one piece, as the control point `own` moves or as its tangent turns."""
    space = spline.space
    count = ((step * (space.nodal - own) - 1) % len(space)).min() + 1  # the way to the next end or joint
    turns, piece = np.divmod(own + step * np.arange(count + 1), len(space))
    distances = space.greville[piece] + turns - space.greville[own]
    distances /= distances[-1]
    fading = (1 - distances) ** 2 * (1 + 2 * distances)
    fading[0], fading[1], fading[-2:] = 0, 1, 0
    u, v = (spline.controls[own + step] - spline.controls[own]) / distances[1]
    return np.append(fading @ residual[piece], (fading * distances) @ residual[piece] @ [-v, u])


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
