"""`svds`, with SciPy's signature and contract."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator

from ._contract import Effort, converged, dense, is_tiny, result_type, seed_from
from ._core import Error
from ._native import singular_triplets
from ._operands import Array, Matrix, times, unwrapped
from ._pencil import Pencil
from ._routing import Declined, fall_back, stands_in
from ._selection import Selection

# LAPACK takes a matrix whose dense form has no more entries than this, if one side is short.
_FEW_ENTRIES = 1e5

Triplets = tuple[Array, Array, Array]


def _check(
    a: Matrix, k: Any, ncv: Any, tol: float, which: str, v0: Any, maxiter: Any, vectors: Any, solver: str
) -> None:
    if solver not in ("arpack", "lobpcg", "propack"):
        raise ValueError("solver must be one of {'arpack', 'lobpcg', 'propack'}.")
    if not np.issubdtype(a.dtype, np.number):
        raise ValueError("`A` must be of numeric data type.")
    if len(a.shape) != 2:
        raise ValueError("array must have ndim <= 2")
    if 0 in a.shape:
        raise ValueError("`A` must not be empty.")
    if int(k) != k or not 0 < k <= min(a.shape) - (solver != "propack"):
        raise ValueError("`k` must be an integer satisfying `0 < k < min(A.shape)`.")
    if solver == "arpack" and ncv is not None and (int(ncv) != ncv or not k < ncv < min(a.shape)):
        raise ValueError("`ncv` must be an integer satisfying `k < ncv < min(A.shape)`.")
    if tol < 0 or not np.isfinite(tol):
        raise ValueError("`tol` must be a non-negative floating point value.")
    if which not in ("LM", "SM"):
        raise ValueError("`which` must be in {'LM', 'SM'}.")
    if v0 is not None:
        shape = (a.shape[0] if solver == "propack" else min(a.shape),)
        if np.asarray(v0).dtype.kind not in "fc":
            raise ValueError("`v0` must be of floating or complex floating data type.")
        if np.atleast_1d(v0).shape != shape:
            raise ValueError(f"`v0` must have shape {shape}.")
    if maxiter is not None and (int(maxiter) != maxiter or maxiter <= 0):
        raise ValueError("`maxiter` must be a positive integer.")
    if vectors not in (True, False, "u", "vh"):
        raise ValueError("`return_singular_vectors` must be in {True, False, 'u', 'vh'}.")


def _smallest(a: Matrix, k: int, effort: Effort) -> Triplets:
    """As SciPy does it: the lowest vectors of AᴴA, and then a dense SVD of their images."""
    wide, n = a.shape[0] < a.shape[1], min(a.shape)

    def apply(x: Array) -> Array:
        return times(a, times(a, x, adjoint=wide), adjoint=not wide)

    if isinstance(a, LinearOperator):
        normal = LinearOperator((n, n), matvec=apply, matmat=apply, dtype=np.result_type(a.dtype, float))
    else:
        precise = a.astype(np.result_type(a.dtype, float))
        normal = precise @ precise.conj().T if wide else precise.conj().T @ precise
    basis = Pencil(normal, None, None, None, effort, None).find(Selection(k, "SA"))[1][:, :k]
    if basis.shape[1] == 0:
        return np.empty((a.shape[0], 0)), np.empty(0), np.empty((a.shape[1], 0))
    tall, values, rotation = scipy.linalg.svd(times(a, basis, adjoint=wide), full_matrices=False)
    short = basis @ rotation.conj().T
    return (short, values, tall) if wide else (tall, values, short)


def _find(a: Matrix, k: int, which: str, effort: Effort) -> Triplets:
    """The left vectors, the descending values and the right vectors."""
    small = a.shape[0] * a.shape[1] <= _FEW_ENTRIES or k >= 0.2 * min(a.shape)
    if is_tiny(min(a.shape), k) and small or (which == "SM" and isinstance(a, np.ndarray)):
        u, values, vh = scipy.linalg.svd(dense(a), full_matrices=False, check_finite=False)
        chosen = slice(k) if which == "LM" else slice(-k, None)
        return u[:, chosen], values[chosen], vh[chosen].conj().T
    if which == "SM":
        return _smallest(a, k, effort)
    options = effort.options(k, a)
    result = singular_triplets(
        a if sparse.issparse(a) or a.dtype.kind in "fc" or not isinstance(a, np.ndarray) else a.astype(float),
        k,
        **options,
    )
    good = converged(result, options)
    return (
        (result.left, result.values, result.right)
        if good.all()
        else (result.left[:, good], result.values[good], result.right[:, good])
    )


def svds(
    A: Matrix,
    k: int = 6,
    ncv: int | None = None,
    tol: float = 0,
    which: str = "LM",
    v0: Any = None,
    maxiter: int | None = None,
    return_singular_vectors: bool | str = True,
    solver: str = "arpack",
    rng: Any = None,
    options: Any = None,
    *,
    random_state: Any = None,
) -> Any:
    """The k largest or smallest singular triplets, in ascending order, as `scipy.sparse.linalg.svds`.

    The arguments, results and exceptions are SciPy's. `solver` and `v0` are checked, and change nothing.
    As in SciPy, the residuals reach the square of `tol`. The largest values keep their digits down to a billionth
    of the first; the smallest come from AᴴA.
    """
    a, solver, which, rng = unwrapped(A), str(solver).lower(), str(which).upper(), random_state if rng is None else rng
    a = np.atleast_2d(a) if isinstance(a, np.ndarray) else a
    _check(a, k, ncv, tol, which, v0, maxiter, return_singular_vectors, solver)
    k, dtype = int(k), result_type(a.dtype)
    effort = Effort(float(tol) ** 2, maxiter, ncv or max(2 * k + 1, 20), dtype.char in "fF", seed_from(rng))
    try:
        u, values, v = _find(a, k, which, effort)
    except (Declined, Error) as reason:
        return fall_back("svds", reason, A, k, ncv, tol, which, v0, maxiter, return_singular_vectors, solver, rng=rng)
    if len(values) < k:
        message = f"No convergence ({len(values)}/{k} eigenvectors converged)"
        raise ArpackNoConvergence(message, values[::-1] ** 2, (u if a.shape[0] < a.shape[1] else v)[:, ::-1])
    values = values[::-1].astype(np.finfo(dtype).dtype)
    if not return_singular_vectors:
        return values
    left = u[:, ::-1].astype(dtype, copy=False) if return_singular_vectors != "vh" else None
    right = np.conjugate(v, out=v)[:, ::-1].T.astype(dtype, copy=False) if return_singular_vectors != "u" else None
    return left, values, right


stands_in(svds)
