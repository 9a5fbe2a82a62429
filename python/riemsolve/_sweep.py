"""One question, asked of many matrices with the same pattern."""

from typing import Any, Literal, Unpack

import numpy as np

from . import _core
from ._native import Place, wanted
from ._operands import Array, Matrix, square
from ._options import Options, request, whole
from ._results import Eigenpairs, eigenpairs_from, tell


class Sweep:
    """Solves a series of eigenproblems whose matrices change a little from one to the next.

    It keeps the ordering of the unknowns, the symbolic analysis or the multigrid hierarchy, and the last vectors. The
    arguments are those of `eigenpairs`, and each result is checked as a separate solve's is.

    >>> sweep = riemsolve.Sweep(10, mass=M)
    >>> for t in np.linspace(0, 1, 20):
    ...     values, slopes = sweep.solve(K + t * dK).values, sweep.derivatives(dK)
    """

    def __init__(
        self,
        k: int = 6,
        *,
        mass: Matrix = None,
        which: Literal["smallest", "largest", "magnitude"] = "smallest",
        near: Place | None = None,
        between: tuple[Place, Place] | None = None,
        buckling: bool = False,
        fixed: Any = None,
        gradient: Matrix = None,
        **options: Unpack[Options],
    ) -> None:
        self._state, self._mass, self._options = _core.Sweep(whole("k", k) or 0), mass, options
        self._question = wanted(which, near, between, buckling)
        self._question |= {"buckling": bool(buckling), "fixed": fixed, "gradient": gradient}

    def solve(self, A: Matrix, mass: Matrix = None) -> Eigenpairs:
        """The pairs of the next A, with this `mass` or else the sweep's own. A new pattern is analysed afresh."""
        a, b = square(A, "A"), self._mass if mass is None else mass
        with request(a, self._options, mass=b, **self._question) as given:
            return eigenpairs_from(self._state.solve(a, given), given["buckling"])

    def derivatives(self, dA: Matrix = None, dB: Matrix = None) -> Array:
        """The derivative of each of the last values, where A and B change at these rates.

        A repeated value has none if its copies move apart, or are not all among the k pairs. It gives NaN and a `Note`.
        """
        rates = [None if rate is None else square(rate, name) for rate, name in ((dA, "dA"), (dB, "dB"))]
        slopes = np.array(self._state.derivatives(rates, self._options.get("threads") or 0), float)
        if (lacking := np.flatnonzero(np.isnan(slopes))).size:
            tell([f"the values at {lacking.tolist()} have no derivative: they are repeated, and their copies may part"])
        return slopes
