"""Closed curves from users' files."""

from petscflow.io.curves.read import FORMATS, read_curve

__all__ = ["FORMATS", "read_curve"]
