"""What SciPy's arguments mean for our solvers, and our results for its callers."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ._operands import Array, Matrix
from ._options import Options
from ._results import Spectrum
from ._routing import FallbackWarning, FellShort

Found = TypeVar("Found", bound=Spectrum)

# Sparse storage pays below this share of entries, and up to so many it costs less than callbacks.
_SPARSE_SHARE, _FEW_ENTRIES = 0.05, 40_000
# The residuals that stand for machine precision. Values are far more accurate than these.
_DOUBLE, _PRODUCTS, _SINGLE, _SINGLE_PRODUCTS = 1e-14, 2e-13, 1e-7, 1e-5
# An operator's own rounding may keep a run this far above them.
_SLACK = 1e4
# The residual that is enough for most uses.
USUAL = 1e-8
# ARPACK counts restarts, and with a factor it needs only a few. Our iterations are no restarts.
_LEAST_ITERATIONS, _PER_RESTART = 60, 4


def compact(matrix: Matrix) -> Matrix:
    """A dense array in floating point, or as a sparse one if it is small or mostly zeros."""
    if not isinstance(matrix, np.ndarray):
        return matrix
    sample = matrix[:: max(1, len(matrix) // 64)]
    if matrix.size <= _FEW_ENTRIES or np.count_nonzero(sample) <= _SPARSE_SHARE * sample.size:
        return sparse.csr_array(matrix, dtype=complex if np.iscomplexobj(matrix) else float)
    return matrix if matrix.dtype.kind in "fc" else matrix.astype(float)


def result_type(dtype: Any) -> np.dtype[Any]:
    if np.dtype(dtype).char not in "fdFD" and not np.can_cast(dtype, float):
        raise ValueError("matrix type must be 'f', 'd', 'F', or 'D'")
    return np.dtype(dtype if np.dtype(dtype).char in "fdFD" else float)


@dataclass
class Effort:
    """How far a solve is to go. `single` tells that the results are in single precision."""

    tol: float
    maxiter: float | None
    ncv: int
    single: bool
    seed: int

    def options(self, k: int, *matrices: Matrix) -> Options:
        types = {np.dtype(m.dtype).char for m in matrices if m is not None and not sparse.issparse(m)}
        floor = _SINGLE_PRODUCTS if types & set("fF") else _SINGLE if self.single else _PRODUCTS if types else _DOUBLE
        options: Options = {"tol": min(max(self.tol, floor), 0.01), "seed": self.seed}
        if self.maxiter is not None:
            per_restart = _PER_RESTART * max(1, (self.ncv - k) / (2 * k))
            options["max_iterations"] = int(min(_LEAST_ITERATIONS + per_restart * self.maxiter, 1e15))
        return options


def seed_from(rng: Any) -> int:
    """Without a generator, runs repeat exactly."""
    if rng is None:
        return 0
    return int(
        rng.randint(2**31) if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng).integers(2**63)
    )


def solved(solve: Callable[[Options], Found], options: Options) -> Found:
    """A caller who asks for machine precision gets the usual tolerance if that cannot be reached."""
    result, looser = solve(options), max(USUAL, min(_SLACK * options["tol"], 1e-4))
    return solve(options | {"tol": looser}) if result.status == "stalled" and looser > options["tol"] else result


def are_close(result: Spectrum, options: Options) -> Array:
    """Which pairs of a run that fell short are still of use."""
    return result.residuals <= min(_SLACK * options["tol"], max(options["tol"], 1e-4))


def converged(result: Spectrum, options: Options) -> Array:
    """Which of the values can be returned. A run that went wrong is declined, and one that ran out is not."""
    if result.status == "precision_limit":
        warnings.warn("; ".join(result.notes), FallbackWarning, stacklevel=2)
    elif result.status == "iteration_limit" and "max_iterations" in options:
        return are_close(result, options)
    elif not result.success:
        raise FellShort(f"the run ended as {result.status}, at a residual of {result.residuals.max():.0e}")
    return np.ones(len(result.values), bool)


def ordered_columns(vectors: Array, order: Array) -> Array:
    """The listed columns; in place, if they are all."""
    if len(order) < vectors.shape[1]:
        return vectors[:, order]
    if (np.diff(order) != 1).any():
        for first in range(0, len(vectors), 4096):
            rows = vectors[first : first + 4096]
            rows[:] = rows[:, order]
    return vectors
