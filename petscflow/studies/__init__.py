"""Studies of petscflow itself: convergence to exact solutions, solver timings, the installation."""
