"""Matrices and blocks, in the forms that the extension takes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

Array = NDArray[Any]
# A sparse or dense array, or anything that `aslinearoperator` takes.
Matrix = Any
Apply = Callable[[Array], Array]
Product = Callable[[Any, Any], Array]

_ONE = aslinearoperator(np.eye(1))
_WRAPPERS, _SCALED, _SUM = (type(_ONE), type(_ONE.H)), type(2 * _ONE), type(_ONE + _ONE)
_TURNED = [type(turn(_ONE)) for turn in (LinearOperator._adjoint, LinearOperator._transpose)]


@dataclass
class Operand:
    """A matrix by its compressed rows, or by its products and those of its adjoint."""

    shape: tuple[int, int]
    is_complex: bool
    compressed: tuple[Array, Array, Array] | None = None
    products: list[Product] = field(default_factory=list)
    diagonal: Array | None = None


def _entries(operator: LinearOperator) -> Matrix:
    """The matrix that an operator only wraps, or None."""
    method = getattr(operator, "_CustomLinearOperator__matvec_impl", None)
    if type(operator) in _WRAPPERS:
        return operator.A
    if getattr(method, "__name__", None) in ("dot", "__matmul__"):
        owner: Any = getattr(method, "__self__", None)
        is_matrix = sparse.issparse(owner) or type(owner) is np.ndarray
        return owner if is_matrix and (owner.shape, owner.dtype) == (operator.shape, operator.dtype) else None
    if type(operator) not in (_SCALED, _SUM, *_TURNED):
        return None
    parts = [_entries(part) for part in operator.args if isinstance(part, LinearOperator)]
    # A dense array is not worth a copy.
    if not all(map(sparse.issparse, parts)):
        return None
    if type(operator) in _TURNED:
        return parts[0].T.conj() if type(operator) is _TURNED[0] else parts[0].T
    return operator.args[1] * parts[0] if type(operator) is _SCALED else parts[0] + parts[1]


def unwrapped(matrix: Matrix) -> Matrix:
    """A sparse array, a dense one, or an operator whose entries cannot be had."""
    if isinstance(matrix, LinearOperator):
        if (entries := _entries(matrix)) is None:
            return matrix
        matrix = entries
    if sparse.issparse(matrix):
        return matrix
    return aslinearoperator(matrix) if hasattr(matrix, "matvec") else np.asarray(matrix)


def is_complex(matrix: Matrix) -> bool:
    return matrix is not None and np.dtype(matrix.dtype).kind == "c"


def floats(values: Any, as_complex: bool) -> Array:
    """Contiguous doubles, with a last axis of two for complex numbers. They are copied only if they must be."""
    array = np.asarray(values)
    if array.dtype.kind == "c" and not as_complex:
        raise ValueError("complex numbers were given for a real problem")
    array = np.asarray(array, complex if as_complex else float, "C")
    array = array if array.flags.aligned else array.copy()
    return array.view(float).reshape(*array.shape, 2) if as_complex else array


def block(columns: Any, as_complex: bool = False) -> Array | None:
    """Columns for the extension; a vector is one column."""
    if columns is None:
        return None
    array = columns.toarray() if sparse.issparse(columns) else np.asarray(columns)
    if array.ndim not in (1, 2):
        raise ValueError(f"a block must have one or two dimensions, not {array.ndim}")
    return floats(array[:, None] if array.ndim == 1 else array, as_complex)


def product(apply: Callable[..., Any], as_complex: bool, rows: int | None = None) -> Product:
    """A callback of the extension's. It passes on the shifts, if there are any."""

    def call(columns: Any, shifts: Any) -> Array:
        x = np.asarray(columns)
        image = apply(x) if shifts is None else apply(np.array(shifts), x)
        return floats(np.asarray(image).reshape(len(x) if rows is None else rows, x.shape[1]), as_complex)

    return call


def _by_vectors(operator: LinearOperator, adjoint: bool) -> bool:
    """Whether any part was made from `matvec` alone. Such a function may expect the flat vectors that ARPACK passes."""
    if parts := [part for part in getattr(operator, "args", ()) if isinstance(part, LinearOperator)]:
        turned = type(operator) in _TURNED
        return any(_by_vectors(part, adjoint != turned) for part in parts)
    name = "rmatmat" if adjoint else "matmat"
    if hasattr(operator, by_hand := f"_CustomLinearOperator__{name}_impl"):
        return getattr(operator, by_hand) is None
    return type(operator)._matmat is LinearOperator._matmat


def _by_columns(apply: Apply, many: Apply | None, rows: int) -> Apply:
    """A single column goes to `apply` as a flat vector, and so does each of several unless `many` takes them."""

    def times(x: Array) -> Array:
        if x.shape[1] == 1:
            return np.asarray(apply(x[:, 0])).reshape(rows, 1)
        if many:
            return np.asarray(many(x))
        # An operator may write every result into one array.
        return np.array([np.array(apply(column.copy())).reshape(rows) for column in x.T]).reshape(-1, rows).T

    return times


def multiplier(matrix: Matrix, adjoint: bool = False) -> Apply:
    """The product with a block, for any kind of matrix."""
    times: Apply
    if isinstance(matrix, LinearOperator):
        one, many = (matrix.rmatvec, matrix.rmatmat) if adjoint else (matrix.matvec, matrix.matmat)
        times = _by_columns(one, None if _by_vectors(matrix, adjoint) else many, matrix.shape[adjoint])
    else:

        def times(x: Array) -> Array:
            return np.asarray((np.ascontiguousarray(x.conj().T) @ matrix).conj().T if adjoint else matrix @ x)

    # A mixed product would convert a whole array each time, and SuperLU refuses one.
    if not sparse.issparse(matrix) and np.dtype(matrix.dtype).char in "fF":
        return lambda x: times(x.astype(np.complex64 if np.iscomplexobj(x) else np.float32))
    return times


def operand(matrix: Matrix, diagonal: Any = None, *, entries: bool = True) -> Operand:
    """A dense array goes by its `entries`, or else by its products."""
    if isinstance(matrix, Operand):
        return matrix
    matrix = unwrapped(matrix)
    if len(matrix.shape) != 2:
        raise ValueError(f"a matrix must have two dimensions, not {len(matrix.shape)}")
    (rows, cols), paired = matrix.shape, is_complex(matrix)
    if sparse.issparse(matrix) or (entries and isinstance(matrix, np.ndarray)):
        csr = (
            matrix.tocsr() if sparse.issparse(matrix) else sparse.csr_array(matrix, dtype=complex if paired else float)
        )
        used, index = csr.indptr[-1], np.promote_types(csr.indptr.dtype, csr.indices.dtype)
        starts, indices = (np.require(array, index, ["C", "A"]) for array in (csr.indptr, csr.indices[:used]))
        return Operand((rows, cols), paired, (starts, indices, floats(csr.data[:used], paired)))
    products = [product(multiplier(matrix), paired, rows), product(multiplier(matrix, adjoint=True), paired, cols)]
    return Operand((rows, cols), paired, None, products, None if diagonal is None else block(np.real(diagonal)))


def square(matrix: Matrix, name: str, diagonal: Any = None) -> Operand:
    described = operand(matrix, diagonal)
    if described.shape[0] != described.shape[1]:
        raise ValueError(f"{name} must be square, not {described.shape[0]} × {described.shape[1]}")
    return described
