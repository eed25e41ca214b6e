"""References for the flows and spectra of `by_shooting`'s rods. They share no code with petscflow.

The unknowns are the first point, and the coefficients of θ in Legendre's polynomials on each piece. So the
length is exact, and what the supports and the corners hold enters by multipliers.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, null_space


class Galerkin:
    def __init__(self, rod, drag, modes):
        self.rod, self.drag, self.lengths = rod, drag, np.diff(rod.breaks)
        self.counts = (modes * (0.5 + self.lengths)).astype(int)
        self.rules = [legendre.leggauss(count + 8) for count in self.counts]
        s, weights, values, slopes, firsts, lasts = ([] for _ in range(6))
        for start, length, count, (u, w) in zip(
            rod.breaks[:-1], self.lengths, self.counts, self.rules, strict=True
        ):
            s.append(start + length * (u + 1) / 2)
            weights.append(length * w / 2)
            values.append(legendre.legvander(u, count - 1))
            slopes.append(2 / length * legendre.legvander(u, count - 2) @ legendre.legder(np.eye(count)))
            firsts.append(legendre.legvander(-1.0, count - 1))
            lasts.append(legendre.legvander(1.0, count - 1))
        self.s, self.weights = np.concatenate(s), np.concatenate(weights)
        self.basis, slopes, firsts, lasts = (
            np.pad(block_diag(*blocks), [(0, 0), (2, 0)]) for blocks in (values, slopes, firsts, lasts)
        )
        self.pieces, _ = rod.locate(self.s)
        self.angles = np.vstack([firsts[0], lasts])
        is_rigid = np.array([not joint.hinge for joint in rod.joints[1:-1]], bool)
        self.corners = (firsts[1:] - lasts[:-1])[is_rigid]
        self.turns = np.array([joint.turn for joint in rod.joints[1:-1]])[is_rigid]
        stiff = self.weights * rod.stiffness[self.pieces]
        self.bending = slopes.T @ (stiff[:, None] * slopes)
        self.prebent = (stiff * rod.natural[self.pieces]) @ slopes
        self.integral = self._integral_to(np.append(self.s, rod.breaks))

    def _integral_to(self, s):
        """The matrix that integrates values at the quadrature points from 0 to each of these shares."""
        blocks = []
        for start, length, (u, _) in zip(self.rod.breaks[:-1], self.lengths, self.rules, strict=True):
            series = legendre.legint(np.linalg.inv(legendre.legvander(u, len(u) - 1)), lbnd=-1)
            blocks.append(legendre.legvander(2 * ((s - start) / length).clip(0, 1) - 1, len(u)) @ series)
        return np.hstack(blocks) * self.lengths[self.pieces] / 2

    def fitted(self, first, theta):
        """The unknowns for a first point, and for θ at the quadrature points."""
        return np.append(first, np.linalg.lstsq(self.basis[:, 2:], theta, rcond=None)[0])

    def points(self, c, s):
        theta = self.basis @ c
        return c[:2] + self._integral_to(s) @ np.column_stack([np.cos(theta), np.sin(theta)])

    def linearised(self, c):
        """The dissipation's matrix, the energy's gradient, the constraints' values and gradients, and the
        Lagrangian's Hessian as a function of the multipliers."""
        theta, n, joints = self.basis @ c, len(self.s), self.rod.joints
        cos, sin = np.cos(theta)[:, None], np.sin(theta)[:, None]
        dx, dy = self.integral @ (-sin * self.basis), self.integral @ (cos * self.basis)
        dx[:, 0] = dy[:, 1] = 1
        across, along = cos * dy[:n] - sin * dx[:n], cos * dx[:n] + sin * dy[:n]
        mass = (across.T * self.weights) @ across + self.drag * (along.T * self.weights) @ along
        places = np.column_stack([c[:2] + self.integral[n:] @ np.hstack([cos, sin]), self.angles @ c])
        moves = np.stack([dx[n:], dy[n:], self.angles], axis=1)
        loads = np.array([joint.loads(place) for joint, place in zip(joints, places, strict=True)])
        weights = self.weights * self.rod.weight[self.pieces]
        gradient = self.bending @ c - self.prebent + weights @ dy[:n] - np.tensordot(loads, moves)
        held = [(i, *one) for i, joint in enumerate(joints) for one in joint.held(places[i])]
        values = np.append([value for _, value, _ in held], self.corners @ c - self.turns)
        rows = np.vstack([*(normal @ moves[i] for i, _, normal in held), self.corners])

        def hessian(multipliers):
            forces, springs = loads.copy(), np.array([joint.springs for joint in joints])
            for (i, _, normal), multiplier in zip(held, multipliers, strict=False):
                forces[i] -= multiplier * normal
                springs[i, :2] += multiplier * joints[i].wall_curvature * normal[:2].any()
            carried = self.integral.T @ np.vstack([np.outer(weights, [0, -1]), forces[:, :2]])
            tension = (carried * np.hstack([cos, sin])).sum(axis=1)
            flat = moves.reshape(-1, len(c))
            return self.bending + (self.basis.T * tension) @ self.basis + (flat.T * springs.ravel()) @ flat

        return mass, gradient, values, rows, hessian


def _constrained(matrix, rows, forces, values=0.0):
    """The solution and the multipliers of a system with constraints."""
    system = np.block([[matrix, rows.T], [rows, np.zeros((len(rows),) * 2)]])
    right = np.concatenate([forces, values + np.zeros((len(rows), *forces.shape[1:]))])
    return np.split(np.linalg.solve(system, right), [len(matrix)])


def flow(rod, drag, time, modes=20):
    """The points at `time` as a function of s."""
    space = Galerkin(rod, drag, modes)

    def rate(_, c):
        mass, gradient, _, rows, _ = space.linearised(c)
        return _constrained(mass, rows, -gradient)[0]

    def jacobian(_, c):
        # The changes of the dissipation are not stiff, and leaving them out does not change the solution.
        mass, gradient, _, rows, hessian = space.linearised(c)
        return _constrained(mass, rows, -hessian(_constrained(mass, rows, -gradient)[1]))[0]

    start = space.fitted(rod.joints[0].place[:2], rod.initial(space.s)[1])
    solved = solve_ivp(rate, (0, time), start, "BDF", jac=jacobian, rtol=1e-10, atol=1e-10, first_step=1e-18)
    assert solved.success, solved.message
    return lambda s: space.points(solved.y[:, -1], s)


def spectrum(rod, drag, states, count, modes=32):
    """The least eigenvalues of the equilibrium whose `states` the shooting has found."""
    space = Galerkin(rod, drag, modes)
    c = space.fitted(states(np.zeros(1))[0, :2], states(space.s)[:, 2])
    mass, gradient, values, rows, hessian = space.linearised(c)
    second = hessian(np.linalg.lstsq(rows.T, -gradient, rcond=None)[0])
    # The two references are derived apart, so each checks the other here.
    assert np.abs(_constrained(second, rows, -gradient, -values)[0]).max() < 1e-8
    free = null_space(rows)
    # The inverse problem keeps the digits of the least eigenvalues, which the stiff modes would swamp.
    inverses = np.linalg.eigvals(np.linalg.solve(free.T @ second @ free, free.T @ mass @ free)).real
    return np.sort(1 / inverses[np.argsort(-np.abs(inverses))[: 3 * count]])[:count]
