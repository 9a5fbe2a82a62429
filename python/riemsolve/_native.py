"""The solvers under their own names, with every option."""

from typing import Any, Literal, Unpack

import numpy as np

from . import _core
from ._operands import Matrix, block, operand, square
from ._options import Options, completed, whole
from ._results import Eigenpairs, LyapunovFactor, SingularTriplets, run_fields, spectrum_fields

_QUESTION = {
    "k": 0,
    "which": "smallest",
    "near": None,
    "between": None,
    "buckling": False,
    "deflate": None,
    "engine": "auto",
    "verify": False,
    "quotient_width": 0,
}


def _eigs(
    task: str,
    matrices: tuple[Matrix, Matrix, Matrix],
    diagonals: tuple[Any, Any],
    question: dict[str, Any],
    options: Options,
) -> Any:
    a = square(matrices[0], "A", diagonals[0])
    b = None if matrices[1] is None else square(matrices[1], "mass", diagonals[1])
    quotient = None if matrices[2] is None else square(matrices[2], "quotient")
    is_complex = a.is_complex or (b is not None and b.is_complex)
    question = _QUESTION | question
    question |= {"k": whole("k", question["k"]), "deflate": block(question["deflate"], is_complex)}
    with completed(options, is_complex) as given:
        return _core.eigs(task, (a, b, quotient), question, given)


def eigenpairs(
    A: Matrix,
    k: int = 6,
    *,
    mass: Matrix = None,
    which: Literal["smallest", "largest", "magnitude"] = "smallest",
    near: float | None = None,
    between: tuple[float, float] | None = None,
    buckling: bool = False,
    deflate: Any = None,
    verify: bool = False,
    engine: Literal["auto", "chebyshev", "lanczos", "lobpcg"] = "auto",
    refine: bool = False,
    diagonal: Any = None,
    mass_diagonal: Any = None,
    quotient: Matrix = None,
    quotient_width: int = 2,
    **options: Unpack[Options],
) -> Eigenpairs:
    """Eigenpairs of A x = λ B x, each with a bound on its error.

    A and B = `mass` are symmetric or Hermitian: sparse, dense or `LinearOperator`s. B is semidefinite.

    which, near, between: the k pairs at an end or nearest a target, or every pair in a closed interval.
    buckling: A is definite and B may be indefinite; the default is then the smallest positive values.
    deflate: columns that the vectors stay B-orthogonal to.
    verify: counts by inertia that no eigenvalue was skipped.
    engine: one engine, instead of the automatic choice.
    refine: converges to the pairs nearest to `start`, by Rayleigh-quotient iteration.
    diagonal, mass_diagonal: those of operators, for the Jacobi preconditioner.
    quotient, quotient_width: an operator that applies B⁻¹A, and the columns that it gets at a time. Lanczos on it
        takes the fewest products.
    options: see `Options`.

    Bad input raises `Error`. A run that falls short returns, with `success` false.
    """
    if (which != "smallest") + (near is not None) + (between is not None) > 1:
        raise ValueError("give only one of which, near and between")
    question: dict[str, Any] = {
        "k": k,
        "which": which,
        "near": near,
        "between": None if between is None else tuple(between),
    }
    question |= {"buckling": bool(buckling), "deflate": deflate, "engine": engine, "verify": bool(verify)}
    question["quotient_width"] = whole("quotient_width", quotient_width)
    result = _eigs("refine" if refine else "solve", (A, mass, quotient), (diagonal, mass_diagonal), question, options)
    verified, words = result["verification"] or (None, None)
    return Eigenpairs(
        **spectrum_fields(result), vectors=np.asarray(result["blocks"][0]), verified=verified, verification=words
    )


def count(
    A: Matrix,
    between: tuple[float, float],
    *,
    mass: Matrix = None,
    buckling: bool = False,
    deflate: Any = None,
    **options: Unpack[Options],
) -> int:
    """The number of eigenvalues in a closed interval, by inertia. The arguments are those of `eigenpairs`."""
    question = {"between": tuple(between), "buckling": bool(buckling), "deflate": deflate}
    return int(_eigs("count", (A, mass, None), (None, None), question, options))


def prepare(
    A: Matrix,
    k: int = 6,
    *,
    mass: Matrix = None,
    which: Literal["smallest", "largest"] = "smallest",
    **options: Unpack[Options],
) -> _core.Prepared:
    """The preconditioner that `eigenpairs` would build, for later solves of these or nearby matrices to `reuse`."""
    prepared: _core.Prepared = _eigs("prepare", (A, mass, None), (None, None), {"k": k, "which": which}, options)
    return prepared


def singular_triplets(A: Matrix, k: int = 6, **options: Unpack[Options]) -> SingularTriplets:
    """The k largest singular triplets of a sparse or dense matrix or a `LinearOperator`, real or complex.

    `start` takes right vectors. No preconditioner is used.
    """
    a = operand(A, entries=False)
    with completed(options, a.is_complex) as given:
        result = _core.svd(a, whole("k", k) or 0, given)
    left, right = map(np.asarray, result["blocks"])
    return SingularTriplets(**spectrum_fields(result), left=left, right=right)


def _lyapunov(task: str, a: Matrix, sources: Any, mass: Matrix, ranks: tuple[Any, Any], options: Options) -> Any:
    operands = square(a, "A"), None if mass is None else square(mass, "mass")
    with completed(options, False) as given:
        return _core.lyapunov(
            task, operands, block(sources), (whole("rank", ranks[0]), whole("max_rank", ranks[1])), given
        )


def lyapunov(
    A: Matrix,
    F: Any,
    *,
    mass: Matrix = None,
    rank: int | None = None,
    max_rank: int | None = None,
    **options: Unpack[Options],
) -> LyapunovFactor:
    """A thin factor Y with X ≈ Y Yᵀ for A X B + B X A = F Fᵀ, where A and B = `mass` are definite.

    For a control model E x′ = A x + B u, `lyapunov(A, B, mass=E)` gives the controllability Gramian.
    The rank is the least that meets `tol`, up to `max_rank`, unless `rank` fixes it.
    """
    result = _lyapunov("solve", A, F, mass, (rank, max_rank), options)
    own = {name: result[name] for name in ("residual", "negated", "transposed")}
    return LyapunovFactor(**run_fields(result), **own, factor=np.asarray(result["factor"]))


def prepare_lyapunov(A: Matrix, F: Any, *, mass: Matrix = None, **options: Unpack[Options]) -> _core.Prepared:
    """The preconditioner that `lyapunov` would build, for later solves to `reuse`."""
    prepared: _core.Prepared = _lyapunov("prepare", A, F, mass, (None, None), options)
    return prepared
