"""Eigenpairs of pencils that are not Hermitian, with every option."""

from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
from scipy.sparse.linalg import LinearOperator

from . import _core
from ._operands import Array, Matrix, Operand, block, square
from ._options import Options, request, whole
from ._results import Spectrum, spectrum_fields


@dataclass(frozen=True, repr=False, eq=False)
class GeneralEigenpairs(Spectrum):
    """Complex values, the best first, with right vectors of unit length, and `left` ones if they were asked for.

    `residuals` are backward errors, `conditions` the values' condition numbers, and `errors` estimates of their errors.
    """

    vectors: Array
    left: Array | None
    conditions: Array

    @property
    def frequencies(self) -> Array:
        """|λ| / 2π: hertz, for a damped structure in SI units."""
        return abs(self.values) / (2 * np.pi)

    @property
    def damping_ratios(self) -> Array:
        """-Re λ / |λ|, and 0 for a value that is zero to its error."""
        sizes = abs(self.values)
        ratios: Array = np.divide(-self.values.real, sizes, out=np.zeros(len(sizes)), where=sizes > self.errors)
        return ratios

    def __repr__(self) -> str:
        return self._describe(f"{len(self.values)} eigenpairs of {len(self.vectors)} unknowns", self._lines())


def solve(
    a: Operand, k: int, options: Options, mass: Matrix, inverse: Matrix = None, **asked: Any
) -> GeneralEigenpairs:
    """`asked` holds the fields of the extension's question."""
    question: dict[str, Any] = dict.fromkeys(("damping", "adjoint", "edge", "target", "order"))
    question |= {"k": whole("k", k) or 0, "left": False, **asked}
    if question["target"] is not None:
        question["target"] = complex(question["target"]).real, complex(question["target"]).imag
    with request(a, options | {"start": None}, mass=mass, inverse=inverse) as given:
        result = _core.general(a, question, given | {"start": block(options.get("start"), True)})
    fields = spectrum_fields(result)
    return GeneralEigenpairs(
        **fields | {"values": fields["values"].view(complex)[:, 0]},
        vectors=np.asarray(result["vectors"]),
        left=None if result["left"] is None else np.asarray(result["left"]),
        conditions=np.array(result["conditions"]),
    )


def _adjoint(matrix: Matrix, described: Operand) -> Operand | None:
    """That of an operator, if it has one."""
    if described.compressed is not None or not isinstance(matrix, LinearOperator):
        return None
    try:
        matrix.rmatvec(np.zeros(matrix.shape[0], matrix.dtype))
    except (NotImplementedError, TypeError):
        return None
    return Operand(described.shape, described.is_complex, None, described.products[1:])


def general_eigenpairs(
    A: Matrix,
    k: int = 6,
    *,
    mass: Matrix = None,
    damping: Matrix = None,
    which: Literal["magnitude", "rightmost", "leftmost"] | None = None,
    near: complex | None = None,
    left: bool = False,
    inverse: Matrix = None,
    **options: Unpack[Options],
) -> GeneralEigenpairs:
    """Eigenpairs of A x = λ B x for any square A and B = `mass`, each with a condition number and an estimate of its error.

    damping: C in (A + λC + λ²B) x = 0. The values are then those nearest to `near`, or to 0.
    which: the edge of the spectrum; the largest in magnitude by default.
    near: a complex target, in place of `which`.
    left: asks for the left vectors too.
    inverse: your own (A - near B)⁻¹, in place of our factor.

    Give a `LinearOperator` an `rmatvec`, or its condition numbers may be too low.

    >>> modes = riemsolve.general_eigenpairs(K, 10, mass=M, damping=C)
    >>> modes.frequencies, modes.damping_ratios
    """
    a, c = square(A, "A"), None if damping is None else square(damping, "damping")
    edge = None if which == "magnitude" and (near is not None or c is not None) else which
    return solve(
        a, k, options, mass, inverse, damping=c, adjoint=_adjoint(A, a), edge=edge, target=near, left=bool(left)
    )
