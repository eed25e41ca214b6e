"""Studies that take several runs: convergence, distances, solver timings and checks of an installation."""
