"""Matrices that are large enough to take the iterative path."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator


def line(n):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def grid(rows=50, cols=41):
    return sparse.csr_array(sparse.kronsum(line(rows), line(cols)))


def grid_values(rows=50, cols=41):
    waves = [2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in (rows, cols)]
    return np.sort(np.add.outer(*waves).ravel())


def disordered(seed=0):
    """Indefinite, and with simple values."""
    a = grid()
    return sparse.csr_array(a + sparse.diags_array(np.random.default_rng(seed).uniform(-8, 1, a.shape[0])))


def mass(n=2050):
    return sparse.csr_array(sparse.diags_array(np.random.default_rng(1).uniform(1, 2, n)) - 0.1 * line(n))


def magnetic():
    upper = sparse.triu(grid(), 1).astype(complex).tocsr()
    upper.data *= np.exp(1j * np.random.default_rng(2).uniform(0, 1, upper.nnz))
    return sparse.csr_array(upper + upper.conj().T + sparse.diags_array(disordered().diagonal()))


def by_vectors(matrix):
    def apply(x):
        assert x.ndim == 1
        return matrix @ x

    return LinearOperator(matrix.shape, matvec=apply, rmatvec=lambda x: matrix.conj().T @ x, dtype=matrix.dtype)


def check_pairs(a, m, values, vectors, tolerance=1e-10, inner=None):
    weighed = vectors if m is None else m @ vectors
    assert (
        np.linalg.norm(a @ vectors - weighed * values, axis=0).max()
        <= tolerance * abs(a).max() * np.linalg.norm(vectors, axis=0).max()
    )
    gram = vectors.conj().T @ (weighed if inner is None else inner @ vectors)
    np.testing.assert_allclose(gram, np.eye(len(values)), atol=max(tolerance, 1e-9))
