"""Finds the pairs that a call of `eigsh` selects, by the route that suits its matrices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from ._contract import Effort, converged, dense, is_tiny
from ._native import eigenpairs
from ._operands import Array, Matrix, is_complex, times
from ._routing import Declined
from ._selection import Selection

Pairs = tuple[Array, Array]
Apply = Callable[[Array], Array]
_ENDS = {"LA": "largest", "SA": "smallest", "LM": "magnitude"}
# Sparse storage pays below this share of entries.
_SPARSE_SHARE = 0.05
# Up to this size our threads would only take the cores from the caller's products.
_ONE_THREAD_ROWS = 20_000
# How often the pairs around a centre are doubled, in search of those on one side.
_DOUBLINGS = 2


def _hermitian(matrix: Matrix, name: str) -> Array:
    array = dense(matrix)
    if abs(array - array.conj().T).max() > 1e-5 * abs(array).max():
        raise Declined(f"{name} is not symmetric or Hermitian")
    return (array + array.conj().T) / 2


def _solver(matrix: Matrix) -> Apply:
    """SciPy's LU solve, for routes on which our factorization cannot serve."""
    if sparse.issparse(matrix):
        try:
            solve: Apply = splu(sparse.csc_array(matrix, dtype=complex if is_complex(matrix) else float)).solve
        except RuntimeError as cause:
            raise Declined(str(cause)) from cause
        return (
            solve
            if is_complex(matrix)
            else lambda x: solve(x.real) + 1j * solve(x.imag) if np.iscomplexobj(x) else solve(x)
        )
    factors = scipy.linalg.lu_factor(dense(matrix), check_finite=False)
    return lambda x: scipy.linalg.lu_solve(factors, x, check_finite=False)


def compact(matrix: Matrix) -> Matrix:
    """A large dense array that is mostly zeros becomes a sparse one."""
    if isinstance(matrix, np.ndarray) and not is_tiny(len(matrix), 0):
        sample = matrix[:: max(1, len(matrix) // 64)]
        if np.count_nonzero(sample) <= _SPARSE_SHARE * sample.size:
            return sparse.csr_array(matrix, dtype=complex if is_complex(matrix) else float)
        return matrix if matrix.dtype.kind in "fc" else matrix.astype(float)
    return matrix


def _joined(parts: list[Pairs]) -> Pairs:
    return (
        parts[0]
        if len(parts) == 1
        else (np.concatenate([part[0] for part in parts]), np.hstack([part[1] for part in parts]))
    )


@dataclass
class Pencil:
    """Each route returns pairs among which the selected ones are; fewer if the iterations ran out."""

    a: Matrix
    m: Matrix
    minv: Matrix
    opinv: Matrix
    effort: Effort
    start: Array | None

    @property
    def n(self) -> int:
        return int(self.a.shape[0])

    def _operator(self, apply: Apply) -> LinearOperator:
        paired = any(is_complex(matrix) for matrix in (self.a, self.m, self.minv, self.opinv))
        return LinearOperator((self.n, self.n), matvec=apply, matmat=apply, dtype=complex if paired else float)

    def _solve(self, a: Matrix, k: int, **question: Any) -> Pairs:
        options = self.effort.options(k, self.a, self.m, self.minv, self.opinv)
        # A dense array is read once for a whole block.
        width = 8 if isinstance(self.a if self.opinv is None else self.opinv, np.ndarray) else 2
        if "quotient" in question and self.n <= _ONE_THREAD_ROWS:
            options["threads"] = 1
        options["start"] = self.start
        result = eigenpairs(a, k, quotient_width=width, **question, **options)
        good = converged(result, options)
        return (result.values, result.vectors) if good.all() else (result.values[good], result.vectors[:, good])

    def _by_lapack(self, selection: Selection) -> Pairs:
        a, m = _hermitian(self.a, "A"), np.eye(self.n) if self.m is None else _hermitian(self.m, "M")
        try:
            if selection.mode != "buckling":
                values, vectors = scipy.linalg.eigh(a, None if self.m is None else m, check_finite=False)
                return values, vectors
            inverses, vectors = scipy.linalg.eigh(m, a, check_finite=False)
        except scipy.linalg.LinAlgError:
            # A singular M, which the iterative solver takes.
            return self._by_entries(selection, sparse.csr_array(a), sparse.csr_array(m))
        return 1 / inverses[inverses != 0], vectors[:, inverses != 0]

    def _by_transform(self, selection: Selection, solve: Apply) -> Pairs:
        """On the operator that ARPACK would run on, given a solve with A − σM. A itself may be empty."""
        inner = self.a if selection.mode == "buckling" else self.m

        def weigh(x: Array) -> Array:
            return x if inner is None else times(inner, x)

        def apply(x: Array) -> Array:
            image = solve(weigh(x))
            return x + 2 * (selection.sigma or 0) * image if selection.mode == "cayley" else image

        if is_tiny(self.n, selection.k):
            weights, basis = np.linalg.eigh(np.eye(self.n) if inner is None else _hermitian(inner, "M"))
            if weights[0] < -1e-10 * weights[-1]:
                raise Declined("the inner product is indefinite")
            kept = weights > 1e-14 * weights[-1]
            basis = basis[:, kept] / np.sqrt(weights[kept])
            image = apply(basis)
            images, rotation = np.linalg.eigh(_hermitian(weigh(basis).conj().T @ image, "OPinv"))
            return selection.restored(images), basis @ rotation if kept.all() else image @ rotation / images
        form, mass = (
            self._operator(lambda x: weigh(apply(x))),
            inner if inner is None or sparse.issparse(inner) else self._operator(weigh),
        )
        found = []
        for part in selection.parts():
            question = (
                {"near": 0.0} if part.which == "SM" else {"which": _ENDS[part.which], "quotient": self._operator(apply)}
            )
            images, vectors = self._solve(form, part.k, mass=mass, **question)
            found.append((selection.restored(images), vectors))
        return _joined(found)

    def _by_products(self, selection: Selection) -> Pairs:
        """An end, where products are costly."""
        same = isinstance(self.a, LinearOperator) and (is_complex(self.a) or not is_complex(self.m))
        # BLAS is faster with the block on the left, and A is checked to be its own adjoint.
        a = self.a if same else self._operator(lambda x: times(self.a, x, adjoint=isinstance(self.a, np.ndarray)))
        mass = self.m if self.m is None or sparse.issparse(self.m) else self._operator(lambda x: times(self.m, x))
        question: dict[str, Any] = {"mass": mass, "quotient": a}
        if self.minv is not None:
            question["quotient"] = self._operator(lambda x: times(self.minv, times(self.a, x)))
        elif isinstance(self.m, LinearOperator):
            del question["quotient"]
        elif self.m is not None:
            solve = _solver(self.m)
            question["quotient"] = self._operator(lambda x: solve(times(self.a, x)))
        if selection.which == "SM":
            values, vectors = self._solve(a, selection.k, which="smallest", **question)
            if len(values) < selection.k or values[0] >= -abs(values[-1]) * (values[-1] > 0):
                return values, vectors
            return self._solve(a, selection.k, mass=mass, near=0.0)
        return _joined([self._solve(a, part.k, which=_ENDS[part.which], **question) for part in selection.parts()])

    def _around(self, selection: Selection, a: Matrix, m: Matrix, centre: float) -> Pairs | None:
        """The pairs nearest the centre, if the selected ones are among few of those."""
        k, buckling = selection.k, selection.mode == "buckling"
        if selection.sigma is None or (selection.mode, selection.which) == ("normal", "LM"):
            return self._solve(a, k, mass=m, near=centre)
        for count in (min((2 * k + 4) << doubling, self.n) for doubling in range(_DOUBLINGS + 1)):
            values, vectors = self._solve(a, count, mass=m, near=centre, buckling=buckling)
            if len(values) < count:
                return values[:0], vectors[:, :0]
            if count == self.n or all(part.is_settled(values, centre) for part in selection.parts()):
                return values, vectors
        return None

    def _by_entries(self, selection: Selection, a: Matrix, m: Matrix) -> Pairs:
        centre, sigma = selection.centre(), selection.sigma
        if sigma is None and centre is None:
            return _joined([self._solve(a, part.k, mass=m, which=_ENDS[part.which]) for part in selection.parts()])
        if centre is None:
            # The furthest from σ are at the ends.
            return _joined([self._solve(a, selection.k, mass=m, which=end) for end in ("smallest", "largest")])
        found = self._around(selection, a, m, centre)
        if found is None and (
            selection.which == "SM" or isinstance(a, LinearOperator) or isinstance(m, LinearOperator)
        ):
            raise Declined("the wanted values are not near σ")
        return found or self._by_transform(selection, self._shifted_solver(centre))

    def _shifted_solver(self, shift: float) -> Apply:
        m = sparse.identity(self.n, format="csr") if self.m is None else self.m
        both_sparse = sparse.issparse(self.a) and sparse.issparse(m)
        return _solver(self.a - shift * m if both_sparse else dense(self.a) - shift * dense(m))

    def find(self, selection: Selection) -> Pairs:
        if self.opinv is not None:
            return self._by_transform(selection, lambda x: times(self.opinv, x))
        if is_tiny(self.n, selection.k):
            return self._by_lapack(selection)
        sides = [side for side in (self.a, self.m) if side is not None]
        if all(map(sparse.issparse, sides)):
            return self._by_entries(selection, self.a, self.m)
        if any(isinstance(side, LinearOperator) for side in sides):
            return (
                self._by_products(selection) if selection.sigma is None else self._by_entries(selection, self.a, self.m)
            )
        if selection.which == "SM":
            return self._by_lapack(selection)
        if selection.sigma is None:
            return self._by_products(selection)
        return self._by_transform(selection, self._shifted_solver(selection.sigma))

    def with_useful_start(self, k: int) -> "Pencil":
        """Most callers give a random `v0`, only to make ARPACK repeat. That would be a poor warm start."""
        if self.start is None or k > 1 or self.opinv is not None or is_tiny(self.n, k):
            return replace(self, start=None)
        x = self.start.reshape(self.n, 1)
        image, weighed = times(self.a, x), x if self.m is None else times(self.m, x)
        aligned = abs(np.vdot(image, weighed)) > 0.999 * np.linalg.norm(image) * np.linalg.norm(weighed)
        return self if aligned else replace(self, start=None)
