"""A reference for flows of surfaces of revolution that shares no code with petscflow.

The surface is a graph r(φ) over the sphere, with φ the angle from the pole, and r a sum of Legendre's
polynomials.
"""

import numpy as np
import stiff
from numpy.polynomial import legendre


def flow(start, time, *, willmore, natural=0.0, tension=0.0, pressure=0.0, held=(), modes=48):
    """The profile at `time`, as x and y for angles φ. `start` has r's first coefficients.

    `held` may name "area" and "volume". The gradients are those of the discrete energy, by complex steps.
    """
    cos, weights = legendre.leggauss(2 * modes)
    sin, eye = np.sqrt(1 - cos**2), np.eye(modes)
    basis, by_cos, twice = (legendre.legval(cos, legendre.legder(eye, order)) for order in range(3))
    slope, bend = -sin * by_cos, sin**2 * twice - cos * by_cos

    def integrals(c):
        r, r1, r2 = c @ basis, c @ slope, c @ bend
        speed = np.sqrt(r * r + r1 * r1)
        mean = (r * r + 2 * r1 * r1 - r * r2) / speed**3 + (1 - r1 * cos / (r * sin)) / speed
        area = 2 * np.pi * r * speed * weights
        bending = (area * (mean - natural) ** 2).sum(axis=-1) / 2
        return {
            "bending": bending,
            "area": area.sum(axis=-1),
            "volume": 2 * np.pi / 3 * r**3 @ weights,
        }, area * (r / speed) ** 2

    def rate(c):
        gradients = {name: value.imag * 1e30 for name, value in integrals(c + 1e-30j * eye)[0].items()}
        gradient = (
            gradients["bending"] + tension * gradients["area"] if willmore else gradients["area"]
        ) + pressure * gradients["volume"]
        rows = np.array([gradients[name] for name in held]).reshape(-1, modes)
        system = np.block([[basis * integrals(c)[1] @ basis.T, rows.T], [rows, np.zeros((len(rows),) * 2)]])
        return np.linalg.solve(system, np.append(-gradient, np.zeros(len(rows))))[:modes]

    c = stiff.solution(rate, np.pad(start, (0, modes - len(start))), time)
    return lambda phi: legendre.legval(np.cos(phi), c)[:, None] * np.column_stack([np.sin(phi), np.cos(phi)])
