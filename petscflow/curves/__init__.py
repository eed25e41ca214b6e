"""Curves in the plane of a chart: paths, polygons and shapes, and what is wrong with them."""
