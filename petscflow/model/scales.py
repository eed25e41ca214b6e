"""The energy of one curve, and the typical sizes that steps and errors are measured against."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Scales(NamedTuple):
    """A curve's typical sizes. The stiffness, resistance, tension and pressure are means without sign."""

    length: float
    order: int  # the order of the flow's equation in space
    stiffness: float  # the factor of its highest derivative
    resistance: float  # the factor of its velocity
    tension: float  # the energy for unit length
    pressure: float  # the energy for unit enclosed area
    force: float  # the size of the forces on the ends
    moment: float

    @property
    def wave(self) -> float:
        """The wave number of one wave along the whole length."""
        return math.tau / self.length

    @property
    def energy(self) -> float:
        """The scale for changes of the energy. The stiffness keeps it positive on a geodesic."""
        of_terms = (self.tension + self.force) * self.length + self.pressure * self.length**2 / (2 * math.tau)
        return of_terms + self.moment + (self.stiffness / self.length if self.order == 4 else 0.0)

    @property
    def rate(self) -> float:
        """The factor of k^order in the rate at which a wave of number k decays."""
        return self.stiffness / self.resistance

    def bend(self, bending: float) -> float:
        """Return a wave number of the curve's own bends, from its ½ ∫ κ²."""
        return max(self.wave, math.sqrt(2 * bending / self.length))

    def lowest(self, bending: float) -> float:
        """Estimate the eigenvalue of a wave as long as the curve, which is the usual gap near zero."""
        if self.order == 2:
            return self.rate * self.wave**2
        loads = self.tension + self.force + self.pressure / self.bend(bending)
        beyond_bending = max(loads / self.stiffness - bending / self.length, 0.0)
        return self.rate * self.wave**2 * (self.bend(bending) ** 2 + beyond_bending)

    def smoothed_in(self, time: float) -> float:
        """Return the length that the flow smooths in this time."""
        return (self.rate * time) ** (1 / self.order)


class EnergyState(NamedTuple):
    """A model's energy and integrals on one curve. The lists have an entry for each of its terms."""

    coefficients: Sequence[float]  # A constraint's is its multiplier.
    integrals: Sequence[float]
    sizes: Sequence[float]  # the mean of each density along the curve, without sign
    angles: Sequence[float]  # θ at the ends and stations, counted on through whole turns
    energy: float  # the weighted terms and the ends' energies
    scales: Scales
    can_flow: bool  # whether the stiffness and the resistance are positive everywhere
