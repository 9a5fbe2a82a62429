"""MKL's PARDISO, called directly: pypardiso's wrapper compares and copies the matrix in each solve."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

# PARDISO's numbers for the types of matrix.
DEFINITE, SYMMETRIC, COMPLEX_SYMMETRIC, GENERAL, COMPLEX = 2, -2, 6, 11, 13


def kind_of(matrix: Any) -> int:
    """The type that takes the least work, for a matrix that is not known to be definite."""
    is_symmetric = abs(matrix - matrix.T).max() <= 1e-13 * abs(matrix).max()
    if np.iscomplexobj(matrix):
        return COMPLEX_SYMMETRIC if is_symmetric else COMPLEX
    return SYMMETRIC if is_symmetric else GENERAL


def factored(matrix: Any, kind: int) -> Callable[[Any], Any]:
    """The solve with one vector. Scaling and matching are on only for a general matrix with zeros on its diagonal."""
    import pypardiso

    is_general, n = kind in (GENERAL, COMPLEX), matrix.shape[0]
    stored = sparse.csr_matrix(matrix) if is_general else sparse.triu(matrix, format="csr")
    stored.sort_indices()
    solver, matching = pypardiso.PyPardisoSolver(mtype=kind), int(is_general and not stored.diagonal().all())
    for index, value in {1: 1, 2: 3, 8: 0, 10: 13 if is_general else 8, 11: matching, 13: matching, 21: 1}.items():
        solver.set_iparm(index, value)
    # The two-level factorization does not go with scaling and matching.
    solver.set_iparm(24, 1 - matching)
    starts, columns = (stored.indptr + 1).astype(np.int32), (stored.indices + 1).astype(np.int32)

    def pointer(array: Any, kind: Any) -> Any:
        return array.ctypes.data_as(ctypes.POINTER(kind))

    def call(phase: int, right: Any) -> Any:
        right, solution, error = np.ascontiguousarray(right, stored.dtype), np.zeros(n, stored.dtype), ctypes.c_int32(0)
        one, mtype, wanted, rows, quiet = (ctypes.byref(ctypes.c_int32(value)) for value in (1, kind, phase, n, 0))
        handle = solver.pt.ctypes.data_as(ctypes.POINTER(solver._pt_type[0]))
        arrays = (
            pointer(stored.data, ctypes.c_double),
            pointer(starts, ctypes.c_int32),
            pointer(columns, ctypes.c_int32),
        )
        options = pointer(solver.perm, ctypes.c_int32), one, pointer(solver.iparm, ctypes.c_int32), quiet
        sides = pointer(right, ctypes.c_double), pointer(solution, ctypes.c_double)
        solver._mkl_pardiso(handle, one, one, mtype, wanted, rows, *arrays, *options, *sides, ctypes.byref(error))
        if error.value:
            raise RuntimeError(f"PARDISO failed with error {error.value}")
        return solution

    call(12, np.zeros(n))
    return lambda right: call(33, right)
