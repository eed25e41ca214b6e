from petscflow.linalg import engine


def pytest_sessionstart():
    assert engine.has_petsc(), "the tests need PETSc: run them with 'make test'"
