"""The solvers under their own names, with every option."""

from typing import Any, Literal, Unpack

import numpy as np

from . import _core
from ._operands import Matrix, block, operand, square
from ._options import Options, request, whole
from ._results import Eigenpairs, LyapunovFactor, SingularTriplets, eigenpairs_from, run_fields, spectrum_fields, tell

Place = float | str


def _eigenvalue(place: Place, buckling: bool) -> float:
    """A number, or a frequency such as "50Hz" that stands for one."""
    if not isinstance(place, str) or not place.strip().lower().endswith("hz"):
        return float(place)
    if buckling:
        raise ValueError("load factors are not frequencies: leave out Hz")
    hertz = float(place.strip()[:-2])
    return float(np.copysign((2 * np.pi * hertz) ** 2, hertz))


def wanted(which: str, near: Place | None, between: tuple[Place, Place] | None, buckling: bool) -> dict[str, Any]:
    """The fields of the library's request that say which values."""
    if (which != "smallest") + (near is not None) + (between is not None) > 1:
        raise ValueError("give only one of which, near and between")
    return {
        "which": which,
        "near": None if near is None else _eigenvalue(near, buckling),
        "between": None if between is None else tuple(_eigenvalue(end, buckling) for end in between),
    }


def solve(
    matrix: Matrix,
    k: int,
    options: Options,
    refine: bool = False,
    verify: bool = False,
    diagonals: tuple[Any, Any] = (None, None),
    **question: Any,
) -> Eigenpairs:
    """`question` holds fields of the library's request."""
    with request(a := square(matrix, "A", diagonals[0]), options, diagonals[1], **question) as given:
        result = _core.eigs(a, whole("k", k) or 0, bool(refine), bool(verify), given)
    return eigenpairs_from(result, given["buckling"])


def eigenpairs(
    A: Matrix,
    k: int = 6,
    *,
    mass: Matrix = None,
    which: Literal["smallest", "largest", "magnitude"] = "smallest",
    near: Place | None = None,
    between: tuple[Place, Place] | None = None,
    buckling: bool = False,
    deflate: Any = None,
    fixed: Any = None,
    gradient: Matrix = None,
    verify: bool = False,
    engine: Literal["auto", "chebyshev", "lanczos", "lobpcg"] = "auto",
    refine: bool = False,
    diagonal: Any = None,
    mass_diagonal: Any = None,
    quotient: Matrix = None,
    quotient_width: int = 2,
    inverse: Matrix = None,
    participation: bool = False,
    mass_share: float | None = None,
    freedoms: Any = None,
    **options: Unpack[Options],
) -> Eigenpairs:
    """Eigenpairs of A x = λ B x, each with a bound on its error.

    A and B = `mass` are symmetric or Hermitian: sparse, dense or `LinearOperator`s. B is semidefinite.

    which, near, between: the k pairs at an end or nearest a target, or every pair in a closed interval. A target or
        an end such as "50Hz" stands for the eigenvalue of that frequency.
    buckling: A is definite and B may be indefinite; the default is then the smallest positive values.
    deflate: columns that the vectors stay B-orthogonal to.
    fixed: unknowns that are held at zero, as indices or a mask. The vectors keep their full size.
    gradient: the discrete gradient of edge elements, whose zero values are then left out. It needs `coordinates`.
    verify: counts by inertia that no eigenvalue was skipped.
    engine: one engine, instead of the automatic choice.
    refine: converges to the pairs nearest to `start`, by Rayleigh-quotient iteration.
    diagonal, mass_diagonal: those of operators, for the Jacobi preconditioner.
    quotient, quotient_width: an operator that applies B⁻¹A, and the columns that it gets at a time. Lanczos on it
        takes the fewest products, most of all with a width of 1.
    inverse: an operator that applies (A − σB)⁻¹ at σ = `near`, in place of our own factor.
    participation: adds each mode's `effective_masses`. With `coordinates`, they include rotations.
    mass_share: asks for as many modes as carry this share of the mass along each axis, such as 0.9.
    freedoms: for those two, each row's node and degree of freedom, as `read_pencil(…, return_nodes=True)` gives them.
    options: see `Options`.

    Bad input raises `Error`. A run that falls short returns, with `success` false.
    """
    question = wanted(which, near, between, buckling)
    given = {"mass": mass, "deflate": deflate, "fixed": fixed, "quotient": quotient, "inverse": inverse}
    method = {"buckling": bool(buckling), "engine": engine, "quotient_width": quotient_width, "gradient": gradient}
    names = None if freedoms is None else [(int(node), whole("a degree of freedom", dof)) for node, dof in freedoms]
    method |= {"participation": bool(participation), "mass_share": mass_share, "freedoms": names}
    return solve(A, k, options, refine, verify, (diagonal, mass_diagonal), **question, **given, **method)


def count(
    A: Matrix,
    between: tuple[Place, Place],
    *,
    mass: Matrix = None,
    buckling: bool = False,
    deflate: Any = None,
    fixed: Any = None,
    **options: Unpack[Options],
) -> int:
    """The number of eigenvalues in a closed interval, by inertia. The arguments are those of `eigenpairs`.

    If an end cannot be resolved, a `Note` says so.
    """
    a, (low, high) = square(A, "A"), (_eigenvalue(end, buckling) for end in between)
    with request(a, options, mass=mass, buckling=bool(buckling), deflate=deflate, fixed=fixed) as given:
        found, notes = _core.count(a, low, high, given)
    tell(notes)
    return found


def prepare(
    A: Matrix,
    k: int = 6,
    *,
    mass: Matrix = None,
    which: Literal["smallest", "largest"] = "smallest",
    **options: Unpack[Options],
) -> _core.Prepared:
    """The preconditioner that `eigenpairs` would build, for later solves of these or nearby matrices to `reuse`."""
    with request(a := square(A, "A"), options, mass=mass, which=which) as given:
        return _core.prepare(a, whole("k", k) or 0, given)


def singular_triplets(A: Matrix, k: int = 6, *, smallest: bool = False, **options: Unpack[Options]) -> SingularTriplets:
    """The k largest or `smallest` singular triplets of a sparse or dense matrix or a `LinearOperator`, real or complex.

    `start` takes right vectors. The smallest come from AᴴA unless A is small, and only they use a preconditioner.
    """
    with request(a := operand(A, entries=smallest), options, smallest=bool(smallest)) as given:
        result = _core.svd(a, whole("k", k) or 0, given)
    left, right = map(np.asarray, result["blocks"])
    return SingularTriplets(**spectrum_fields(result), left=left, right=right)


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
    with request(a := square(A, "A"), options, mass=mass, rank=rank, max_rank=max_rank) as given:
        result = _core.lyapunov(a, block(F), given)
    own = {name: result[name] for name in ("residual", "negated", "transposed")}
    return LyapunovFactor(**run_fields(result), **own, factor=np.asarray(result["factor"]))


def prepare_lyapunov(A: Matrix, F: Any, *, mass: Matrix = None, **options: Unpack[Options]) -> _core.Prepared:
    """The preconditioner that `lyapunov` would build, for later solves to `reuse`."""
    with request(a := square(A, "A"), options, mass=mass) as given:
        return _core.prepare_lyapunov(a, block(F), given)
