"""Elastic flow of curves in two-dimensional Riemannian manifolds."""
