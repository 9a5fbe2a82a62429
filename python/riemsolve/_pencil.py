"""Translates a call of `eigsh` into the library's questions.

A matrix with entries is passed as it is. For an operator, we pass what ARPACK would apply in that mode, as `quotient`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from ._contract import Effort, are_close, converged, solved
from ._core import Error
from ._native import solve
from ._operands import Apply, Array, Matrix, Operand, is_complex, multiplier, product
from ._routing import Declined
from ._selection import ENDS, Selection

Pairs = tuple[Array, Array]
# The tolerance for ARPACK's results, which lose digits to their transformation.
_FOREIGN = 1e-10


def _inverse(matrix: Matrix) -> Apply:
    """The `Minv` that SciPy makes for a matrix."""
    if not sparse.issparse(matrix):
        factors = scipy.linalg.lu_factor(matrix.astype(np.result_type(matrix.dtype, float)), check_finite=False)
        return lambda x: scipy.linalg.lu_solve(factors, x, check_finite=False)
    try:
        apply: Apply = splu(sparse.csc_array(matrix, dtype=complex if is_complex(matrix) else float)).solve
    except RuntimeError as cause:
        raise Declined(str(cause)) from cause
    return lambda x: apply(x.real) + 1j * apply(x.imag) if np.iscomplexobj(x) and not is_complex(matrix) else apply(x)


@dataclass
class Pencil:
    """The arguments of `eigsh`."""

    a: Matrix
    m: Matrix
    minv: Matrix
    opinv: Matrix
    effort: Effort
    guess: Array | None

    def _operator(self, apply: Apply) -> Operand:
        paired = any(is_complex(matrix) for matrix in (self.a, self.m, self.minv, self.opinv))
        return Operand(self.a.shape, paired, None, [product(apply, paired)])

    def _by_products(self, matrix: Matrix) -> Matrix:
        """A sparse matrix as it is, and anything else as an operator of the problem's type."""
        if matrix is None or sparse.issparse(matrix):
            return matrix
        # BLAS is faster with the block on the left, and the matrix is checked to be its own adjoint.
        return self._operator(multiplier(matrix, adjoint=isinstance(matrix, np.ndarray)))

    def _solve(self, a: Matrix, k: int, **question: Any) -> Pairs:
        options = self.effort.options(k, self.a, self.m, self.minv, self.opinv)
        # A dense array is read once for a whole block.
        width = 8 if isinstance(self.a if self.opinv is None else self.opinv, np.ndarray) else 1
        result = solved(lambda given: solve(a, k, given, guess=self.guess, quotient_width=width, **question), options)
        good = converged(result, options)
        return (result.values, result.vectors) if good.all() else (result.values[good], result.vectors[:, good])

    def _with_opinv(self, selection: Selection) -> Pairs:
        """ARPACK never looks at A then, and callers count on that. So the problem is the transformed one."""
        inner = self.a if selection.mode == "buckling" else self.m
        weigh, invert = (lambda x: x) if inner is None else multiplier(inner), multiplier(self.opinv)

        def apply(x: Array) -> Array:
            image = invert(weigh(x))
            return x + 2 * (selection.sigma or 0) * image if selection.mode == "cayley" else image

        # The solver has M x at hand, but Cayley's mode needs x too.
        takes_image = selection.mode != "cayley"
        images, vectors = self._solve(
            self._operator(lambda x: weigh(apply(x))),
            selection.k,
            mass=self._by_products(inner),
            quotient=self._operator(invert if takes_image else apply),
            quotient_takes_image=takes_image,
            **ENDS[selection.which],
        )
        return selection.restored(images), vectors

    def _without_sigma(self, selection: Selection) -> Pairs:
        """For an A or an M that is known by its products."""
        a, question = self._by_products(self.a), {"mass": self._by_products(self.m), **ENDS[selection.which]}
        if self.m is None:
            question["quotient"] = a
        elif self.minv is not None or not isinstance(self.m, LinearOperator):
            times, invert = multiplier(self.a), _inverse(self.m) if self.minv is None else multiplier(self.minv)
            question["quotient"] = self._operator(lambda x: invert(times(x)))
        return self._solve(a, selection.k, **question)

    def _part(self, selection: Selection) -> list[Pairs]:
        sides = [side for side in (self.a, self.m) if side is not None]
        has_entries = not any(isinstance(side, LinearOperator) for side in sides)
        if self.opinv is not None:
            return [self._with_opinv(selection)]
        # A dense array goes by its products, unless it will have to be factored.
        if (
            selection.sigma is None
            and not all(map(sparse.issparse, sides))
            and not (has_entries and selection.which == "SM")
        ):
            return [self._without_sigma(selection)]
        return [self._solve(self.a, selection.k, mass=self.m, **question) for question in selection.questions()]

    def check(self, selection: Selection, vectors: Array) -> Pairs:
        """Another solver's `vectors` with their true values, less those that the library's judge does not pass."""
        options = self.effort.options(selection.k, self.a, self.m, self.minv, self.opinv)
        options |= {"tol": max(options["tol"], _FOREIGN), "start": vectors, "max_iterations": 0, "precond": "none"}
        try:
            result = solve(self.a, selection.k, options, True, mass=self.m, buckling=selection.mode == "buckling")
        except Error:
            return np.empty(0), vectors[:, :0]
        good = are_close(result, options)
        return result.values[good], result.vectors[:, good]

    def find(self, selection: Selection) -> Pairs:
        """Pairs among which the selected ones are; fewer if the iterations ran out."""
        found = [pairs for part in selection.parts() for pairs in self._part(part)]
        if len(found) == 1:
            return found[0]
        return np.concatenate([values for values, _ in found]), np.hstack([vectors for _, vectors in found])
