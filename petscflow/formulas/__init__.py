"""This package reads users' formulas, and evaluates them on arrays or on a tape."""
