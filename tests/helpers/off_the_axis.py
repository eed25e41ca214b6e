"""Second computations of a surface of revolution's eigenvalues, for the rules of generated cases."""

import math

import numpy as np
from plain_quadrature import SIDES, Quadrature, evaluate, gauss, level, onto_wall
from scipy.linalg import eigh, null_space

_ANGLES = 24  # The trapezoidal rule on so many meridians is exact far beyond the second order.
_ACROSS = gauss(10)


def rate_of_a_push(drawn, result, m, mode, size=3e-4):
    """Return the second difference of the Lagrangian along U cos mφ, over the dissipation of that motion.

    The surface is pushed in space, and its curvatures come from its fundamental forms. Only the result's
    public arrays come from petscflow.
    """
    case, profile = drawn.case, np.array(result.curves[-1])
    step = size * drawn.radius
    move, shares = mode[:, None] * result.normals, np.linspace(0, 1, len(profile))
    sliding = [(side, -i) for i, side in enumerate(drawn.ends) if "on" in case["curve"].get(side, {})]
    tangents = result.normals @ [[0, -1], [1, 0]]
    for side, i in sliding:  # A motion along the profile changes no shape, and lets the end follow its wall.
        wall = level(case, side, profile[i])[1]
        move = move - (shares if i else 1 - shares)[:, None] * tangents * (wall @ move[i]) / (
            wall @ tangents[i]
        )

    def lagrangian(amount):
        meridians = (
            profile + amount * np.cos(m * math.tau * np.arange(_ANGLES) / _ANGLES)[:, None, None] * move
        )
        for side, i in sliding:
            rim = meridians[:, i].T
            meridians = (
                meridians
                + (shares if i else 1 - shares)[:, None] * (onto_wall(case, side, rim) - rim).T[:, None]
            )
        return _lagrangian(drawn, result, meridians, profile)

    still, heights = (
        Quadrature(profile, drawn.period),
        Quadrature(np.column_stack([mode, mode]), drawn.period),
    )
    (x, y), speed = still.place, np.hypot(*still.velocity)
    names = {"x": x, "y": y, "theta": still.theta, **case["flow"].get("parameters", {})}
    mass = math.pi * (heights.place[0] ** 2 * x * speed / evaluate(case["flow"].get("mobility", 1), **names))
    return (lagrangian(step) + lagrangian(-step) - 2 * lagrangian(0)) / (step**2 * mass @ still.weights)


def _by_angle(values):
    return np.fft.irfft(
        1j * np.arange(_ANGLES // 2 + 1).reshape(-1, *[1] * (values.ndim - 1)) * np.fft.rfft(values, axis=0),
        axis=0,
    )


def _in_space(parts):
    """Turn points or vectors of the meridians, by meridian, axis and site, into ones in space."""
    angles = math.tau * np.arange(_ANGLES)[:, None] / _ANGLES
    return np.stack([parts[:, 0] * np.cos(angles), parts[:, 0] * np.sin(angles), parts[:, 1]], axis=-1)


def _lagrangian(drawn, result, meridians, profile):
    flow, numbers, summary = drawn.flow, drawn.flow.get("parameters", {}), result.summary
    curves = [Quadrature(points, drawn.period) for points in meridians]
    place, velocity, bend = (
        np.array([getattr(one, name) for one in curves]) for name in ("place", "velocity", "acceleration")
    )
    inner, weights = (..., slice(1, -1)), curves[0].weights[1:-1]
    (x, y), x_t, x_tt = place[inner].swapaxes(0, 1), _in_space(velocity[inner]), _in_space(bend[inner])
    x_p = _by_angle(_in_space(place[inner]))
    normal = np.cross(x_p, x_t)
    area = np.linalg.norm(normal, axis=-1)
    e, f, g = ((a * b).sum(axis=-1) for a, b in ((x_t, x_t), (x_t, x_p), (x_p, x_p)))
    p, q, r = (
        -drawn.sense * (part * normal).sum(axis=-1) / area for part in (x_tt, _by_angle(x_t), _by_angle(x_p))
    )
    mean, gaussian = (p * g - 2 * q * f + r * e) / area**2, (p * r - q * q) / area**2
    if "energy" in flow:
        density = evaluate(flow["energy"], x=x, y=y, H=mean, K=gaussian, **numbers)
    elif flow.get("law") == "curvature":
        density = 0.0  # Its tension of 1 is the summary's lambda.
    else:
        density = (mean - flow.get("spontaneous_curvature", 0)) ** 2 / 2 + flow.get(
            "gaussian_rigidity", 0
        ) * gaussian

    def within(x, y):
        """Return the energy of the volume from the axis out to a point, for a unit of height and of angle."""
        u = x[..., None] * _ACROSS[0]
        inside = summary["pressure"] + evaluate(
            flow.get("enclosed_energy", 0), x=u, y=y[..., None], **numbers
        )
        return drawn.sense * x * ((inside * u) @ _ACROSS[1])

    total = (
        math.tau
        * (((density + summary["lambda"]) * area + within(x, y) * velocity[:, 1, 1:-1]) @ weights).mean()
    )
    for side, i in zip(drawn.ends, (0, -1), strict=False):
        end, rim = drawn.curve.get(side, {}), meridians[:, i]
        theta = np.array([one.theta[i] for one in curves])
        theta += math.tau * round((summary["ends"][side]["theta"] - theta[0]) / math.tau)
        own = evaluate(end.get("energy", 0), x=rim[:, 0], y=rim[:, 1], theta=theta, **numbers)
        total += np.mean(own - rim @ end.get("force", (0, 0)) - end.get("moment", 0) * theta)
        circle = np.linalg.norm(_by_angle(_in_space(rim[..., None])), axis=-1)
        total += end.get("line_tension", 0) * math.tau * circle.mean()
        if "on" in end:  # The volume is closed along the wall, back to the rim at rest.
            chords = profile[i][:, None, None] + (rim - profile[i]).T[..., None] * np.linspace(0, 1, 9)
            u, v = onto_wall(drawn.case, side, chords)
            along = (within((u[:, 1:] + u[:, :-1]) / 2, (v[:, 1:] + v[:, :-1]) / 2) * np.diff(v)).sum(axis=1)
            total += math.tau * along.mean() * (1 if side == SIDES[0] else -1)
    return total


def symmetric_eigenvalues(azimuthal, curve):
    """Return the eigenvalues of the package's form for m = 0, under the constraints."""
    form, model = azimuthal.form, curve.model
    size = len(form.matrices(0)[0])
    matrices = []
    for band in form.matrices(0):
        upper = sum(np.diag(band[: size - d, d], d) for d in range(band.shape[1]))
        matrices.append(upper + np.triu(upper, 1).T)
    rho, weights = form.space.quadrature_points, form.space.weights
    (x, _), (u, v), (p, q) = curve.spline.jet(rho).transpose(0, 2, 1)
    functions, speed = form.heights(0, np.eye(size), rho), np.hypot(u, v)
    slopes = {"volume": x * speed, "area": x * (u * q - v * p) / speed**2 + v}
    rows = [functions @ (slopes[name] * weights) for name in model.prescribed]
    rows += [
        np.eye(size)[-side] - np.eye(size)[1 - 3 * side] for side, end in enumerate(model.ends) if end.is_pole
    ]
    free = (
        null_space(np.array([row / np.abs(row).max() for row in rows]).reshape(-1, size))
        if rows
        else np.eye(size)
    )
    stiffness, mass = (free.T @ matrix @ free for matrix in matrices)
    # The inverse problem gives the lowest eigenvalues with the digits that the highest would take.
    shift = 100 * curve.scale
    return np.sort(1 / eigh(mass, stiffness + shift * mass, eigvals_only=True) - shift)
