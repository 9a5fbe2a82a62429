"""`svds`, with SciPy's signature and contract."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence

from ._contract import Effort, are_close, compact, converged, ordered_columns, result_type, seed_from, solved
from ._core import Error
from ._native import singular_triplets
from ._operands import Matrix, unwrapped
from ._routing import FellShort, fall_back, stands_in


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
        given = effort.options(k, a)
        result = solved(lambda options: singular_triplets(compact(a), k, smallest=which == "SM", **options), given)
        good = converged(result, given)
    except FellShort:
        # SciPy would work on AᴴA with no check, and so could do no better. The set may lack a value.
        good = are_close(result, given) & (np.arange(k) < k - 1)
    except Error as reason:
        return fall_back("svds", reason, A, k, ncv, tol, which, v0, maxiter, return_singular_vectors, solver, rng=rng)
    descending = np.flatnonzero(good)[:: -1 if which == "SM" else 1]
    u, v = ordered_columns(result.left, descending), ordered_columns(result.right, descending)
    values = result.values[descending]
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
