"""This package builds, cleans and checks curves in the plane of a chart, as paths or as polygons."""
