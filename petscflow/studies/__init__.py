"""What is found from several runs: convergence, distances, solver timings, the state of an installation."""
