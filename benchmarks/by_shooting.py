"""A reference for rods in pieces at rest, by multiple shooting. It shares no code with petscflow.

A rod has the length 1. The energy of each piece is ∫ B (θ′ − κ₀)² / 2 + w y, with constant B, κ₀ and w.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp


class NothingNear(Exception):
    """The shooting finds no equilibrium near its guess."""


@dataclass
class Joint:
    """An end, a station, or a place where only the material jumps. Its θ is that of the piece before it."""

    s: float
    place: np.ndarray  # The initial x, y and θ are also those that supports keep and springs pull towards.
    load: np.ndarray  # The two components of a force are followed by a moment.
    springs: np.ndarray  # These are the stiffnesses against changes of x, y and θ.
    support: str = "free"
    normal: np.ndarray | None = None  # A wall passes through the place, and has this normal there.
    wall_curvature: float = 0.0
    turn: float = 0.0
    hinge: bool = False

    def loads(self, place):
        """The force and the moment of the load and the springs together."""
        return self.load - self.springs * (place - self.place)

    def held(self, place):
        """What the support keeps at zero, each with its gradient by x, y and θ."""
        change, unit = place - self.place, np.eye(3)
        found = [(change[i], unit[i]) for i in (0, 1) if self.support in ("pinned", "clamped")]
        if self.normal is not None:
            move = change[:2]
            gradient = np.append(self.normal + self.wall_curvature * move, 0)
            found.append((self.normal @ move + self.wall_curvature * (move @ move) / 2, gradient))
        return found + [(change[2], unit[2])] * (self.support in ("clamped", "guided"))

    def conditions(self, place, reaction):
        """Three numbers that vanish if the support holds, and does no work in the motions that it allows."""
        held = self.held(place)
        found = [value for value, _ in held]
        if self.normal is not None:
            found.append(reaction[0] * held[0][1][1] - reaction[1] * held[0][1][0])
        elif self.support in ("free", "guided"):
            found += [reaction[0], reaction[1]]
        return found + [reaction[2]] * (self.support in ("free", "pinned"))


@dataclass
class Rod:
    """Its arrays have an entry for each piece. The initial pieces are arcs with the curvatures `bends`."""

    joints: list[Joint]
    stiffness: np.ndarray
    natural: np.ndarray
    weight: np.ndarray
    bends: np.ndarray

    @property
    def breaks(self):
        return np.array([joint.s for joint in self.joints])

    def locate(self, s):
        """The pieces that the shares `s` lie in, and the shares of those pieces."""
        pieces = np.searchsorted(self.breaks[1:-1], s)
        return pieces, (s - self.breaks[pieces]) / np.diff(self.breaks)[pieces]

    def initial(self, s):
        """x + iy and θ of the initial curve."""
        pieces, _ = self.locate(s)
        x, y, last = np.array([joint.place for joint in self.joints[1:]])[pieces].T
        theta = last + self.bends[pieces] * (s - self.breaks[pieces + 1])
        return x + 1j * y + (np.exp(1j * theta) - np.exp(1j * last)) / (1j * self.bends[pieces]), theta


def _shot(rod, starts, lengths, dense=False):
    """All pieces at once. A state is x, y, θ, and the force and the moment that the later part exerts."""

    def slopes(_, flat):
        _, _, theta, fx, fy, moment = np.moveaxis(flat.reshape(starts.shape), -1, 0)
        cos, sin, zero = np.cos(theta), np.sin(theta), 0 * theta
        found = [cos, sin, moment / rod.stiffness + rod.natural, zero, zero + rod.weight, fx * sin - fy * cos]
        return (np.stack(found, axis=-1) * lengths[:, None]).ravel()

    solved = solve_ivp(slopes, (0, 1), starts.ravel(), "DOP853", rtol=3e-14, atol=1e-15, dense_output=dense)
    assert solved.success, solved.message
    return solved.sol if dense else solved.y[:, -1].reshape(starts.shape)


def _at_joints(rod, starts, stops):
    """Each joint's place, and the reaction that would balance it."""
    places = np.vstack([starts[0, :3], stops[:, :3]])
    jumps = np.vstack([np.zeros(3), stops[:, 3:]]) - np.vstack([starts[:, 3:], np.zeros(3)])
    return places, jumps - [joint.loads(place) for joint, place in zip(rod.joints, places, strict=True)]


def _mismatch(rod, starts, stops):
    found = []
    for joint, place, reaction in zip(rod.joints, *_at_joints(rod, starts, stops), strict=True):
        found += joint.conditions(place, reaction)
    for joint, before, after in zip(rod.joints[1:-1], stops[:-1], starts[1:], strict=True):
        found += [*(after - before)[:2], after[5] if joint.hinge else after[2] - before[2] - joint.turn]
    return found


def _divided(rod):
    """The same rod in short pieces, and where its own joints are among theirs.

    Along a long piece under tension, errors would grow so much that the shooting lost its equilibrium.
    """
    counts, joints = np.ceil(np.diff(rod.breaks) / 0.12).astype(int), rod.joints[:1]
    for joint, count in zip(rod.joints[1:], counts, strict=True):
        shares = np.linspace(joints[-1].s, joint.s, count + 1)[1:-1]
        joints += [*(Joint(s, *np.zeros((3, 3))) for s in shares), joint]
    material = (np.repeat(row, counts) for row in (rod.stiffness, rod.natural, rod.weight, rod.bends))
    return Rod(joints, *material), np.append(0, np.cumsum(counts))


def at_rest(rod, s, guess):
    """The states as a function of s, the joints' places, and their reactions.

    `guess` has states at the shares `s`. Newton's method takes derivatives by complex steps.
    """
    rod, own = _divided(rod)
    firsts = np.searchsorted(s, rod.breaks[:-1])
    starts, lengths = _shot(rod, guess[firsts], rod.breaks[:-1] - s[firsts]), np.diff(rod.breaks)
    steps = 1e-30j * np.eye(starts.size).reshape(-1, *starts.shape)
    for _ in range(30):
        trials = starts + steps
        pairs = zip(trials, _shot(rod, trials, lengths), strict=True)
        found = np.array([_mismatch(rod, *pair) for pair in pairs])
        change = np.linalg.solve(found.imag.T / 1e-30, found[0].real).reshape(starts.shape)
        starts -= change
        if np.abs(change[:, :3]).max() > 0.2:  # After so wild a step the integration would crawl.
            raise NothingNear
        # The convergence is quadratic, so after so small a step only rounding is left.
        if np.abs(change).max() < 1e-9 * np.abs(starts).max() and np.abs(found[0].real).max() < 1e-10:
            break
    else:
        raise NothingNear
    solution = _shot(rod, starts, lengths, dense=True)

    def states(s):
        pieces, u = rod.locate(s)
        return solution(u).T.reshape(len(s), -1, 6)[np.arange(len(s)), pieces]

    places, reactions = _at_joints(rod, starts, solution(1.0).reshape(starts.shape))
    return states, places[own], reactions[own]
