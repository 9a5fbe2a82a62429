"""What the native solvers return."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._operands import Array

_SHOWN = 12


class Note(UserWarning):
    """A remark on a result that has no `notes` of its own: a count, or a matrix from a file."""


def tell(notes: list[str]) -> None:
    """Warns the caller of the function that calls this."""
    for note in notes:
        warnings.warn(note, Note, stacklevel=3)


class Progress(NamedTuple):
    """One outer iteration. `size` counts the converged pairs, or is the current rank."""

    iteration: int
    residual: float
    cost: float
    omega: float
    size: int


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """How a solve went.

    `status` is `converged`, `rounding_limit`, `iteration_limit`, `rank_limit`, `stalled`, `interrupted` or
    `precision_limit`. `reason` says why the preconditioner was chosen, and `notes` what else to know.
    """

    status: str
    method: str
    preconditioner: str
    reason: str
    notes: list[str]
    history: list[Progress]
    counts: dict[str, int]
    seconds: dict[str, float]

    @property
    def success(self) -> bool:
        """Whether the result can be used as it is."""
        return self.status in ("converged", "rounding_limit")

    def _describe(self, what: str, lines: list[str]) -> str:
        head = f"{what}: {self.status}{'' if self.success else ' (NOT converged)'}"
        effort = f"{self.counts['iterations']} iterations of {self.method} in {sum(self.seconds.values()):.3g} s"
        return "\n  ".join([f"{head}, after {effort}", *lines, *(f"note: {note}" for note in self.notes)])


def run_fields(result: dict[str, Any]) -> dict[str, Any]:
    run: dict[str, Any] = result["run"]
    return run | {"history": [Progress(*step) for step in run["history"]]}


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Run):
    """Values, a bound on the error of each, and the relative residuals."""

    values: Array
    errors: Array
    residuals: Array

    def _lines(self) -> list[str]:
        lines = [f"{value:.12g} ± {error:.0e}" for value, error in zip(self.values[:_SHOWN], self.errors, strict=False)]
        return lines + [f"and {len(self.values) - _SHOWN} more"] * (len(self.values) > _SHOWN)


def spectrum_fields(result: dict[str, Any]) -> dict[str, Any]:
    return run_fields(result) | {name: np.array(result[name], float) for name in ("values", "errors", "residuals")}


@dataclass(frozen=True, repr=False, eq=False)
class Eigenpairs(Spectrum):
    """`vectors` holds B-orthonormal columns.

    `proved` tells whether counts by inertia have shown that no wanted value was skipped. `verified` and `verification`
    are None unless `verify` was asked for. With `participation`, `effective_masses` has a row for each mode and a column
    for each of the `directions`, as fractions of the `total_masses`.
    """

    vectors: Array
    verified: bool | None
    verification: str | None
    buckling: bool = False
    proved: bool = False
    effective_masses: Array | None = None
    total_masses: Array | None = None
    directions: list[str] | None = None

    @property
    def frequencies(self) -> Array:
        """√λ / 2π: hertz, in SI units. It is 0 for a value that is zero to rounding, and negative for a negative one.

        Load factors have no frequency, and give NaN.
        """
        if self.buckling:
            return np.full_like(self.values, np.nan)
        hertz = np.copysign(np.sqrt(abs(self.values)) / (2 * np.pi), self.values)
        return np.where(self.success & (abs(self.values) <= self.errors), 0.0, hertz)

    def __repr__(self) -> str:
        what = f"{len(self.values)} eigenpairs of {len(self.vectors)} unknowns"
        return self._describe(what, self._lines() + ([self.verification] if self.verification else []))


def eigenpairs_from(result: dict[str, Any], buckling: bool) -> Eigenpairs:
    own = {name: result[name] for name in ("proved", "verified", "verification")}
    if result["masses"] is not None:
        fractions, totals, directions = result["masses"]
        own |= {"effective_masses": np.asarray(fractions), "total_masses": np.array(totals), "directions": directions}
    return Eigenpairs(**spectrum_fields(result), **own, buckling=buckling, vectors=np.asarray(result["blocks"][0]))


@dataclass(frozen=True, repr=False, eq=False)
class SingularTriplets(Spectrum):
    """The wanted end first, with `A @ right == left * values`."""

    left: Array
    right: Array

    def __repr__(self) -> str:
        return self._describe(
            f"{len(self.values)} singular triplets of {len(self.left)} × {len(self.right)}", self._lines()
        )


@dataclass(frozen=True, repr=False, eq=False)
class LyapunovFactor(Run):
    """X ≈ `factor @ factor.T`. `negated` tells that A was negative definite, and `transposed` that F was wide."""

    factor: Array
    residual: float
    negated: bool
    transposed: bool

    def __repr__(self) -> str:
        rows, rank = self.factor.shape
        return self._describe(
            f"a Lyapunov factor of rank {rank} for {rows} unknowns", [f"residual {self.residual:.1e}"]
        )


@dataclass(frozen=True, repr=False, eq=False)
class RiccatiFactor(Run):
    """X ≈ `factor @ factor.T`. The input `-feedback @ x` is optimal."""

    factor: Array
    feedback: Array
    residual: float

    def __repr__(self) -> str:
        rows, rank = self.factor.shape
        return self._describe(f"a Riccati factor of rank {rank} for {rows} unknowns", [f"residual {self.residual:.1e}"])


class Response(NamedTuple):
    """Angular frequencies, and the spectral norms of the transfer function and of the reduced model's error there."""

    frequencies: Array
    gains: Array
    errors: Array


@dataclass(frozen=True, repr=False, eq=False)
class ReducedModel(Run):
    """The stable model z′ = A z + B u, y = C z, with x ≈ `right @ z` and z = `left.T @ E @ x`.

    `hankel_values` and `h2_norm` are the whole model's. `error_bound` is absolute, on the H∞ error.
    """

    A: Array
    B: Array
    C: Array
    right: Array
    left: Array
    hankel_values: Array
    error_bound: float
    h2_norm: float
    response: Response

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    def __repr__(self) -> str:
        what = f"a model of order {self.order} for {len(self.right)} unknowns"
        return self._describe(what, [f"H∞ error at most {self.error_bound:.1e}", f"H2 norm {self.h2_norm:.4e}"])
