"""What all Numba kernels are built with: the decorators and small blocks held in registers."""
