"""Fits of keys to a measured shape, by least squares on its distances from an equilibrium."""
