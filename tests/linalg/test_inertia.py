"""The count of negative eigenvalues, against dense LAPACK."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from petscflow.linalg.inertia import negative_eigenvalues


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(3, 7), st.integers(0, 3), st.booleans(), st.booleans())
def test_the_count_is_that_of_the_dense_matrix(seed, nodes, count, is_open, is_hollow):
    random, size = np.random.default_rng(seed), 6
    blocks = random.normal(size=(nodes, 3, size, size))
    if is_open:
        blocks[0, 0] = blocks[-1, 2] = 0
    if is_hollow:  # A saddle point problem has zeros on its diagonal.
        blocks[:, 1, range(size), range(size)] = 0
    dense = np.zeros((nodes, size, nodes, size))
    for node in range(nodes):
        dense[node][:, np.arange(node - 1, node + 2) % nodes] = blocks[node].transpose(2, 0, 1)
    dense = dense.reshape(nodes * size, -1)
    constraints = random.normal(size=(count, nodes * size))
    basis = null_space(constraints) if count else np.eye(len(dense))
    expected = (np.linalg.eigvalsh(basis.T @ (dense + dense.T) @ basis) < 0).sum()
    assert negative_eigenvalues(blocks, constraints) == expected
