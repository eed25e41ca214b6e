"""The tools for all Numba kernels: the decorators, and small blocks held in registers."""
