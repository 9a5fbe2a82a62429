"""`lobpcg`, with SciPy's signature and contract."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ._contract import USUAL, Effort, compact, solved
from ._core import Error
from ._native import solve
from ._operands import Apply, Array, Matrix, is_complex, multiplier, unwrapped
from ._options import Options
from ._results import Eigenpairs
from ._routing import fall_back, stands_in

# SciPy's default, which counts against `maxiter` as ARPACK's restarts do in `eigsh`.
_ITERATIONS = 20


def _operand(matrix: Any, start: Array) -> Matrix:
    """SciPy's `lobpcg` also takes a function, and gives blocks to it and to an operator."""
    if callable(matrix) and not isinstance(matrix, LinearOperator):
        n, function = len(start), matrix
        dtype = np.asarray(function(start[:, :1])).dtype
        return LinearOperator((n, n), lambda x: function(x.reshape(n, 1)), matmat=function, dtype=dtype)
    return None if matrix is None else unwrapped(matrix)


def _residual_norms(a: Matrix, b: Matrix, found: Eigenpairs) -> Array:
    """SciPy's tolerance is on these."""
    images = found.vectors if b is None else multiplier(b)(found.vectors)
    return np.asarray(np.linalg.norm(multiplier(a)(found.vectors) - images * found.values, axis=0))


def _preconditioner(apply: Apply, is_real: bool) -> Any:
    return lambda _, x: apply(x).real if is_real else apply(x)


def lobpcg(
    A: Any,
    X: Any,
    B: Any = None,
    M: Any = None,
    Y: Any = None,
    tol: float | None = None,
    maxiter: int | None = None,
    largest: bool = True,
    verbosityLevel: int = 0,
    retLambdaHistory: bool = False,
    retResidualNormsHistory: bool = False,
    restartControl: int = 20,
) -> Any:
    """The extreme eigenpairs of A x = λ B x, one for each column of X, as `scipy.sparse.linalg.lobpcg`.

    The arguments, results and warnings are SciPy's, but the fastest engine runs, and goes on to the right answer:

    - `X` is a start only if it is close to the eigenvectors.
    - `M` runs for the smallest values, unless A and B have entries: our own preconditioners are then faster.
    - The residuals reach `tol`, and also 1e-8 of the values. `maxiter` sets a limit with more room than SciPy's has.
    - Nothing is printed, and a history holds only the result.
    - Input that riemsolve declines, such as a matrix that is not symmetric, goes to SciPy with a `FallbackWarning`.
    """
    if X is None or np.ndim(X) != 2:
        raise ValueError("X must be a matrix, with a column for each eigenvector")
    start = X.toarray() if sparse.issparse(X) else np.asarray(X)
    dtype = start.dtype if start.dtype.kind in "fc" else np.dtype(np.float32)
    if Y is not None and np.ndim(Y) != 2:
        warnings.warn("Y is not a matrix, and is ignored", UserWarning, stacklevel=2)
        Y = None
    start = start.astype(dtype, copy=False)
    (n, k), (a, b, m) = start.shape, (_operand(matrix, start) for matrix in (A, B, M))
    if Y is not None and np.linalg.matrix_rank(Y.toarray() if sparse.issparse(Y) else Y) < Y.shape[1]:
        raise ValueError("Linearly dependent constraints")
    tol = tol if tol is not None and tol > 0 else n * float(np.finfo(dtype).eps) ** 0.5
    dtype = np.result_type(dtype, *(side.dtype for side in (a, b) if side is not None))
    a, b = compact(a), compact(b)
    is_real = not (is_complex(a) or is_complex(b))
    # SciPy's default tolerance is often so loose that values have no right digit, so the first aim is our own.
    options: Options = Effort(USUAL, maxiter and max(maxiter, _ITERATIONS), 3 * k, False, 0).options(k, a, b)
    if m is not None and not largest and any(isinstance(side, LinearOperator) for side in (a, b)):
        options["preconditioner"] = _preconditioner(multiplier(m), is_real)
    question = {"mass": b, "deflate": Y, "which": "largest" if largest else "smallest"}
    question["guess"] = start.real if is_real else start
    try:
        found = solved(lambda given: solve(a, min(k, n), given, **question), options)
        norms = _residual_norms(a, b, found)
        if found.status == "converged" and norms.max() > tol:
            finer: Options = {
                "tol": max(0.5 * found.residuals.max() * tol / norms.max(), 1e-15),
                "start": found.vectors,
            }
            again = solve(a, len(found.values), options | finer, **question)
            found, norms = (again, _residual_norms(a, b, again)) if again.success else (found, norms)
    except (Error, ValueError) as reason:
        if not isinstance(reason, Error) and not (is_real and np.iscomplexobj(Y)):
            raise
        rest = tol, maxiter, largest, verbosityLevel, retLambdaHistory, retResidualNormsHistory, restartControl
        return fall_back("lobpcg", reason, A, X, B, M, Y, *rest)
    if not found.success or norms.max() > tol:
        message = f"Exited postprocessing with accuracies {norms} not reaching the requested tolerance {tol}"
        warnings.warn(f"{message}: the run ended as {found.status}", UserWarning, stacklevel=2)
    values = found.values.astype(np.finfo(dtype).dtype)
    histories = [[values.squeeze()]] * bool(retLambdaHistory) + [[norms.squeeze()]] * bool(retResidualNormsHistory)
    return values, found.vectors.astype(dtype, copy=False), *histories


stands_in(lobpcg)
