"""The sparse factors of a matrix, as a solver."""

from typing import Any, Literal, NamedTuple

import numpy as np

from . import _core
from ._operands import Array, Matrix, block, square
from ._options import request


class Inertia(NamedTuple):
    """The numbers of eigenvalues of each sign. A matrix with a zero is singular, and has no factors."""

    positive: int
    negative: int


class Factorization:
    """What `factorize` returns. `inertia` is None unless the matrix is Hermitian."""

    def __init__(self, A: Matrix, threads: int | None = None) -> None:
        a = square(A, "A")
        with request(a, {"threads": threads}) as given:
            self._factors = _core.Factorization(a, given)
        self.shape, self.dtype = a.shape, np.dtype(complex if a.is_complex else float)
        self.inertia = self._factors.inertia and Inertia(*self._factors.inertia)

    def solve(self, b: Any, trans: Literal["N", "T", "H"] = "N") -> Array:
        """x with A x = b, for a vector or a block of columns. As for SciPy's `splu`, `trans` takes Aᵀ or Aᴴ instead."""
        if trans not in ("N", "T", "H"):
            raise ValueError(f"trans must be N, T or H, not {trans!r}")
        is_complex = self.dtype.kind == "c" or np.iscomplexobj(b)
        is_turned = trans == "T" and self.dtype.kind == "c"
        x = np.asarray(self._factors.solve(block(np.conj(b) if is_turned else b, is_complex), is_complex, trans != "N"))
        return (x.conj() if is_turned else x).reshape(np.shape(b))

    def __repr__(self) -> str:
        return f"<Factorization of a {self.shape[0]} × {self.shape[1]} matrix of {self.dtype}>"


def factorize(A: Matrix, *, threads: int | None = None) -> Factorization:
    """The factors of any square matrix, real or complex, for any number of solves.

    Each solve is checked by its residual. A matrix that is singular to rounding raises `riemsolve.Error`.

    >>> displacements = riemsolve.factorize(K).solve(loads)
    """
    return Factorization(A, threads)
