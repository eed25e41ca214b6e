import os

# BLAS threads would fight the other test processes for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_sessionstart():
    from petscflow.linalg import engine

    assert engine.has_petsc(), "the tests need PETSc: run them with 'make test'"
