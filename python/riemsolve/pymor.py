"""Low-rank solvers for pyMOR's models and reductors. They need the extra `riemsolve[pymor]`.

    fom = LTIModel.from_matrices(A, B, C, E=E, matrix_equation_solvers=riemsolve.pymor.solvers())
    rom = BTReductor(fom).reduce(20)

An equation that riemsolve does not solve, such as one that is not symmetric, goes to pyMOR's own default.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymor.core.exceptions import AccuracyError
from pymor.operators.constructions import IdentityOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.matrix_equations import interface
from pymor.solvers.matrix_equations.default import (
    DefaultLyapunovSolverLR,
    DefaultRiccatiSolverLR,
    MatrixEquationSolvers,
)
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator

from ._control import riccati
from ._core import Error
from ._native import lyapunov
from ._operands import Matrix
from ._options import Options
from ._results import LyapunovFactor, RiccatiFactor

__all__ = ["LyapunovSolverLR", "RiccatiSolverLR", "solvers"]

# That of pyMOR's own solvers.
_TOLERANCE = 1e-10
_NOT_OURS = ("NotSymmetric", "NotDefinite", "Unsupported")


def _matrix(operator: Any) -> Matrix:
    """Its own matrix if it has one, and else its products."""
    operator = operator.assemble()
    if isinstance(operator, NumpyMatrixOperator):
        return operator.matrix

    def apply(x: Any) -> Any:
        return operator.apply(operator.source.from_numpy(x.reshape(len(x), -1))).to_numpy()

    return LinearOperator((operator.source.dim,) * 2, matvec=apply, matmat=apply)


def _mass(operator: Any) -> Matrix:
    return None if operator is None or isinstance(operator, IdentityOperator) else _matrix(operator)


def _solve(
    solver: Any, equation: Any, ports: list[Any], ours: Callable[..., LyapunovFactor | RiccatiFactor], default: Any
) -> Any:
    """By `ours`, if the equation with these `ports` is of our kind and the run converges. Else by the fallback."""
    is_real = isinstance(equation.A.source, NumpyVectorSpace) and not any(np.iscomplexobj(x.to_numpy()) for x in ports)
    if is_real:
        try:
            found = ours(_matrix(equation.A), _mass(equation.E), {"tol": solver.tol, **(solver.options or {})})
        except Error as error:
            if error.kind not in _NOT_OURS:
                raise
        else:
            if found.success:
                return equation.A.source.from_numpy(found.factor)
            # Limits that the caller has set would not bind another solver.
            if solver.options:
                raise AccuracyError(repr(found))
    return (solver.fallback or default).solve(equation)


class LyapunovSolverLR(interface.LyapunovSolverLR):
    """`options` go to `riemsolve.lyapunov`. `fallback` takes the equations that it does not solve."""

    def __init__(self, tol: float = _TOLERANCE, options: Options | None = None, fallback: Any = None) -> None:
        self.tol, self.options, self.fallback = tol, options, fallback

    def _solve(self, equation: Any) -> Any:
        def ours(a: Matrix, e: Matrix, options: Options) -> LyapunovFactor:
            found = lyapunov(a, equation.B.to_numpy(), mass=e, **options)
            if not found.negated:
                raise ValueError("A is positive definite, so the model is not stable and has no Gramian")
            return found

        if not equation.cont_time:
            return (self.fallback or DefaultLyapunovSolverLR()).solve(equation)
        return _solve(self, equation, [equation.B], ours, DefaultLyapunovSolverLR())


class RiccatiSolverLR(interface.RiccatiSolverLR):
    """`options` go to `riemsolve.riccati`. `fallback` takes the equations that it does not solve.

    Those include one with a cross term S, and that of an unstable model.
    """

    def __init__(self, tol: float = _TOLERANCE, options: Options | None = None, fallback: Any = None) -> None:
        self.tol, self.options, self.fallback = tol, options, fallback

    def _solve(self, equation: Any) -> Any:
        def ours(a: Matrix, e: Matrix, options: Options) -> RiccatiFactor:
            b, c = equation.B.to_numpy(), equation.C.to_numpy()
            # The filter's equation is the regulator's with the ports exchanged.
            b, c = (b, c) if equation.trans else (c, b)
            if equation.R is not None:
                b = solve_triangular(np.linalg.cholesky(equation.R), b.T, lower=True).T
            return riccati(a, b, c.T, mass=e, **options)

        if equation.S is not None or np.iscomplexobj(equation.R):
            return (self.fallback or DefaultRiccatiSolverLR()).solve(equation)
        return _solve(self, equation, [equation.B, equation.C], ours, DefaultRiccatiSolverLR())


def solvers(tol: float = _TOLERANCE, options: Options | None = None) -> MatrixEquationSolvers:
    """Both solvers, for a model's `matrix_equation_solvers`."""
    return MatrixEquationSolvers(lyapunov_lr=LyapunovSolverLR(tol, options), riccati_lr=RiccatiSolverLR(tol, options))
