"""The command line's file readers, and its Laplacian."""

import os
from typing import Any, Literal

import numpy as np
from scipy import sparse

from . import _core
from ._operands import Array, Matrix, square
from ._results import tell

Path = str | os.PathLike[str]
Format = Literal["auto", "edges", "triplets", "triangle", "table", "abaqus", "metis", "columns", "petsc"]


def _matrix(found: dict[str, Any]) -> sparse.csr_array:
    rows, cols, real, *imaginary = np.asarray(found["entries"]).T
    values = real + 1j * imaginary[0] if imaginary else real
    return sparse.csr_array((values, (rows.astype(int), cols.astype(int))), shape=found["shape"])


def _results(found: dict[str, Any], path: Path, return_nodes: bool) -> Any:
    results: list[Any] = [_matrix(entries) for entries in found["matrices"]]
    if return_nodes:
        numbered = found["unknowns"] and [node if dof is None else (node, dof) for node, dof in found["unknowns"]]
        results.append(_core.freedoms(os.fspath(path)) or found["names"] or numbered)
    return results[0] if len(results) == 1 else tuple(results)


def read_matrix(
    path: Path, *, format: Format = "auto", symmetric: bool | None = None, return_nodes: bool = False
) -> Any:
    """A sparse array from a file in any of the command line's formats. Each guess about the file is a `Note`.

    symmetric: True reads as `eigs` does, where one triangle can only stand for both. False reads as `svd` does, where
        a list may be a rectangular table.
    return_nodes: also returns what each row stands for (a node, a name, or a node and a degree of freedom), or None
        if the rows are the file's own.
    """
    role = "" if symmetric is None else "symmetric" if symmetric else "general"
    found = _core.read(os.fspath(path), None, role, format)
    tell(found["notes"])
    return _results(found, path, return_nodes)


def read_pencil(A: Path, mass: Path, *, format: Format = "auto", return_nodes: bool = False) -> Any:
    """Two symmetric matrices of one model, in one numbering. The options are those of `read_matrix`."""
    found = _core.read(os.fspath(A), os.fspath(mass), "symmetric", format)
    tell(found["notes"])
    return _results(found, A, return_nodes)


def read_block(path: Path) -> Array:
    """A dense array, such as vectors or coordinates."""
    found = _core.read(os.fspath(path), None, "block", "auto")
    tell(found["notes"])
    return np.asarray(found["block"])


def laplacian(W: Matrix, *, normalized: bool = False) -> sparse.csr_array:
    """Degrees − weights, where the weights are W's absolute values off the diagonal; or that with a unit diagonal."""
    return _matrix(_core.laplacian(square(W, "W"), bool(normalized)))
