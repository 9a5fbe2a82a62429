"""`eigsh`, with SciPy's signature and contract."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator

from ._contract import Effort, compact, ordered_columns, result_type, seed_from
from ._core import Error
from ._operands import Matrix, is_complex, unwrapped
from ._pencil import Pencil
from ._routing import Declined, FellShort, fall_back, stands_in
from ._selection import Selection

_WHICH = ("LM", "SM", "LA", "SA", "BE")


def _check_roles(a: Matrix, m: Matrix, selection: Selection, minv: Matrix, opinv: Matrix) -> None:
    if selection.sigma is None and opinv is not None:
        raise ValueError("OPinv should not be specified with sigma = None.")
    if minv is not None and selection.sigma is not None:
        raise ValueError("Minv should not be specified when sigma is specified.")
    if minv is not None and m is None:
        raise ValueError("Minv should not be specified with M = None.")
    if selection.mode not in ("normal", "buckling", "cayley"):
        raise ValueError(f"unrecognized mode '{selection.mode}'")
    if selection.which not in _WHICH:
        raise ValueError(f"which must be one of {' '.join(_WHICH)}")
    if is_complex(a) and selection.which == "BE":
        raise ValueError("which='BE' cannot be used with complex matrix A")


def _everything(a: Matrix, m: Matrix, return_eigenvectors: bool) -> Any:
    warnings.warn(
        "k >= N for N * N square matrix. Attempting to use scipy.linalg.eigh instead.", RuntimeWarning, stacklevel=3
    )
    if sparse.issparse(a) or isinstance(a, LinearOperator) or isinstance(m, LinearOperator):
        raise TypeError("Cannot use scipy.linalg.eigh for a sparse A or a LinearOperator with k >= N. Reduce k.")
    return scipy.linalg.eigh(a, b=m, eigvals_only=not return_eigenvectors)


def eigsh(
    A: Matrix,
    k: int = 6,
    M: Matrix = None,
    sigma: float | None = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: float | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Matrix = None,
    OPinv: Matrix = None,
    mode: str = "normal",
    rng: Any = None,
) -> Any:
    """k eigenvalues and eigenvectors of a symmetric or Hermitian A x = λ M x, as `scipy.sparse.linalg.eigsh`.

    The arguments, results and exceptions are SciPy's. The method is not ARPACK's:

    - A `sigma` outside the spectrum only names an end, and nothing is factored unless that is fastest.
    - `OPinv` is always what runs. `Minv` runs where A or M is known only by its products.
    - `v0` serves as a start only if it is close to an eigenvector, and without `rng` a call repeats exactly.
    - `maxiter` and `ncv` set a limit that leaves at least as much room as ARPACK would have.
    - Input that riemsolve declines, such as a matrix that is not symmetric, goes to SciPy with a `FallbackWarning`.
      So does a run that stalls, but SciPy's pairs must then pass our check.
    """
    a = unwrapped(A)
    m, minv, opinv = (None if matrix is None else unwrapped(matrix) for matrix in (M, Minv, OPinv))
    if is_complex(a) and mode != "normal":
        raise ValueError(f"mode={mode} cannot be used with complex matrix A")
    if len(shape := a.shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"expected square matrix (shape={shape})")
    if m is not None and m.shape != shape:
        raise ValueError(f"wrong M dimensions {m.shape}, should be {shape}")
    if k <= 0:
        raise ValueError("k must be greater than 0.")
    if k >= shape[0]:
        return _everything(A, M, return_eigenvectors)
    k, n, dtype = (
        int(k),
        shape[0],
        result_type(np.result_type(getattr(a, "dtype", float), 1j if is_complex(m) else False)),
    )
    selection = Selection(
        k, which, None if sigma is None else float(np.real(sigma)), "normal" if sigma is None else mode
    )
    _check_roles(a, m, selection, minv, opinv)
    if maxiter is not None and maxiter <= 0:
        raise ValueError(f"maxiter must be positive, maxiter={maxiter}")
    if ncv is not None and min(ncv, n) <= k:
        raise ValueError(f"ncv must be k<ncv<=n, ncv={ncv}")
    start = None if v0 is None else np.array(v0, dtype=complex if dtype.kind == "c" else float).reshape(n)
    if start is not None and not start.any():
        raise ArpackError(-9)

    effort = Effort(float(tol), maxiter, ncv or max(2 * k + 1, 20), dtype.char in "fF", seed_from(rng))
    pencil = Pencil(compact(a), compact(m), minv, opinv, effort, start)
    try:
        if np.imag(sigma or 0) != 0 or (sigma == 0 and mode != "normal"):
            raise Declined(f"sigma = {sigma} selects no real eigenvalues in this mode")
        values, vectors = pencil.find(selection)
    except (Declined, Error) as reason:
        # With OPinv, A need not be the real matrix. The run's own problem is then the only one to judge by.
        is_checked = isinstance(reason, FellShort) and opinv is None
        rest = sigma, which, v0, ncv, maxiter, tol, return_eigenvectors or is_checked, Minv, OPinv, mode
        theirs = fall_back("eigsh", reason, A, k, M, *rest, rng=rng, checked=is_checked)
        if not is_checked:
            return theirs
        values, vectors = pencil.check(selection, theirs[1])

    chosen = selection.among(values) if len(values) > k else np.arange(len(values))
    chosen = chosen[selection.order(values[chosen], return_eigenvectors or len(values) < k, is_complex(a))]
    values = values[chosen].astype(np.finfo(dtype).dtype)
    if len(values) == k and not return_eigenvectors:
        return values
    vectors = ordered_columns(vectors, chosen).astype(dtype, copy=False)
    if len(values) < k:
        raise ArpackNoConvergence(f"No convergence ({len(values)}/{k} eigenvectors converged)", values, vectors)
    return values, vectors


stands_in(eigsh)
