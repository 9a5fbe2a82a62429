"""`eigs`, with SciPy's signature and contract."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator

from ._contract import Effort, compact, converged, result_type, seed_from, solved
from ._core import Error
from ._general import solve
from ._operands import Apply, Matrix, Operand, is_complex, multiplier, operand, product, unwrapped
from ._routing import Declined, fall_back, stands_in

_WHICH = ("LM", "SM", "LR", "SR", "LI", "SI")
_EDGES = {"LM": "magnitude", "LR": "rightmost", "SR": "leftmost"}


def _check_roles(is_real: bool, m: Matrix, sigma: Any, minv: Matrix, opinv: Matrix, part: str | None) -> None:
    if sigma is None and opinv is not None:
        raise ValueError("OPinv should not be specified with sigma = None.")
    if part is not None and (sigma is None or not is_real):
        raise ValueError("OPpart should not be specified with sigma = None or complex A")
    if minv is not None and sigma is not None:
        raise ValueError("Minv should not be specified when sigma is specified.")
    if minv is not None and m is None:
        raise ValueError("Minv should not be specified with M = None.")
    if part not in (None, "r", "i"):
        raise ValueError("OPpart must be one of ('r','i')")
    if part == "i" and np.imag(sigma) == 0:
        raise ValueError("OPpart cannot be 'i' if sigma is real")


def _everything(a: Matrix, m: Matrix, return_eigenvectors: bool) -> Any:
    warnings.warn(
        "k >= N - 1 for N * N square matrix. Attempting to use scipy.linalg.eig instead.", RuntimeWarning, stacklevel=3
    )
    if sparse.issparse(a) or isinstance(a, LinearOperator) or isinstance(m, LinearOperator):
        raise TypeError("Cannot use scipy.linalg.eig for a sparse A or a LinearOperator with k >= N - 1. Reduce k.")
    return scipy.linalg.eig(a, b=m, right=return_eigenvectors)


def _question(which: str, sigma: complex | None, part: str | None, is_real: bool) -> dict[str, Any]:
    """With a `sigma`, `which` refers to 1 / (λ - sigma), or to the `part` of that."""
    image = "λ" if sigma is None else part if part and sigma.imag else "σ"
    if image == "λ" and which in _EDGES:
        return {"edge": _EDGES[which]}
    if (image, which) in (("λ", "SM"), ("σ", "LM")):
        return {"target": sigma or 0}
    measure = "A" if which[1] == "I" and is_real else which[1]
    shift = (0.0, 0.0) if sigma is None else (sigma.real, sigma.imag)
    order = {"image": image, "shift": shift, "measure": measure, "is_largest": which[0] == "L"}
    # The smallest images belong to the edge of the spectrum.
    return {"order": order, "target": None if which == "SM" else sigma}


def _product_of(first: Matrix, then: Matrix, as_complex: bool) -> Operand:
    """`then` after `first`, which may be None. A real operator gets only real vectors."""

    def of(matrix: Matrix) -> Apply:
        times = multiplier(matrix)
        return times if is_complex(matrix) or not as_complex else lambda x: times(x.real) + 1j * times(x.imag)

    inner, outer = (lambda x: x) if first is None else of(first), of(then)
    return Operand(then.shape, as_complex, None, [product(lambda x: outer(inner(x)), as_complex)])


def eigs(
    A: Matrix,
    k: int = 6,
    M: Matrix = None,
    sigma: complex | None = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: float | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Matrix = None,
    OPinv: Matrix = None,
    OPpart: str | None = None,
    rng: Any = None,
) -> Any:
    """k eigenvalues and eigenvectors of any A x = λ M x, as `scipy.sparse.linalg.eigs`.

    The arguments, results and exceptions are SciPy's, and the best value comes first. What differs:

    - A complex `sigma` on a real matrix gives the values that are nearest to it. SciPy's own choice, by the real part of
      the inverse, needs `OPpart="r"`.
    - M may be any matrix, and `which="SM"` factors A.
    - A value that is left with fewer than four digits gives a `FallbackWarning`.
    - `v0` is not used, and without `rng` a call repeats exactly.
    - Input that riemsolve declines goes to SciPy with a `FallbackWarning`.
    """
    a = unwrapped(A)
    m, minv, opinv = (None if matrix is None else unwrapped(matrix) for matrix in (M, Minv, OPinv))
    if len(shape := a.shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"expected square matrix (shape={shape})")
    if m is not None and m.shape != shape:
        raise ValueError(f"wrong M dimensions {m.shape}, should be {shape}")
    if k <= 0:
        raise ValueError(f"k={k} must be greater than 0.")
    if k >= shape[0] - 1:
        return _everything(A, M, return_eigenvectors)
    k, dtype, part = int(k), np.result_type(result_type(a.dtype), np.complex64), OPpart and OPpart.lower()
    is_real, shift = not is_complex(a), None if sigma is None else complex(sigma)
    _check_roles(is_real, m, sigma, minv, opinv, part)
    if which not in _WHICH:
        raise ValueError(f"Parameter which must be one of {' '.join(_WHICH)}")
    if maxiter is not None and maxiter <= 0:
        raise ValueError(f"maxiter must be positive, maxiter={maxiter}")
    if ncv is not None and min(ncv, shape[0]) <= k + 1:
        raise ValueError(f"ncv must be k+1<ncv<=n, ncv={ncv}")
    if v0 is not None and not np.reshape(v0, shape[0]).any():
        raise ArpackError(-9)

    effort = Effort(float(tol), maxiter, ncv or max(2 * k + 1, 20), dtype.char == "F", seed_from(rng))
    a, m, question = compact(a), compact(m), _question(which, shift, part, is_real)
    options, as_complex = effort.options(k, a, m, minv, opinv), any(map(is_complex, (a, m, minv, opinv)))
    try:
        if opinv is not None and shift is not None:
            if is_real and shift.imag and (part or not is_complex(opinv)):
                raise Declined("OPinv is only a part of the inverse at a complex sigma")
            # ARPACK never looks at A then, and callers count on that. So the problem is the transformed one.
            problem, m, question = _product_of(m, opinv, as_complex), None, _question(which, None, None, not as_complex)
        elif minv is not None and not (sparse.issparse(a) and sparse.issparse(m)):
            problem, m = _product_of(a, minv, as_complex), None
        else:
            problem = operand(a, entries=m is not None or "edge" not in question)
        result = solved(lambda given: solve(problem, k, given, m, **question), options)
        good = converged(result, options)
    except (Declined, Error) as reason:
        rest = sigma, which, v0, ncv, maxiter, tol, return_eigenvectors, Minv, OPinv, OPpart
        return fall_back("eigs", reason, A, k, M, *rest, rng=rng)

    values = result.values if opinv is None else (shift or 0) + 1 / result.values
    values, vectors = values.astype(dtype), result.vectors.astype(dtype, copy=False)
    if not good.all():
        message = f"No convergence ({good.sum()}/{k} eigenvectors converged)"
        raise ArpackNoConvergence(message, values[good], vectors[:, good])
    return (values, vectors) if return_eigenvectors else values


stands_in(eigs)
