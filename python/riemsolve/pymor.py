"""Low-rank solvers for pyMOR's models and reductors. They need the extra `riemsolve[pymor]`.

    fom = LTIModel.from_matrices(A, B, C, E=E, matrix_equation_solvers=riemsolve.pymor.solvers())
    rom = BTReductor(fom).reduce(20)

An equation that riemsolve does not solve, such as one that is not symmetric, goes to pyMOR's ADI or RADI.
"""

from typing import Any

import numpy as np
from pymor.core.exceptions import AccuracyError
from pymor.operators.constructions import IdentityOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.matrix_equations import interface
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.default import DefaultLyapunovSolverLR, MatrixEquationSolvers
from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver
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
_NOT_OURS = ("NotSymmetric", "Unsupported")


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


def _is_real(equation: Any, *arrays: Any) -> bool:
    return isinstance(equation.A.source, NumpyVectorSpace) and not any(np.iscomplexobj(x.to_numpy()) for x in arrays)


def _factor(equation: Any, found: LyapunovFactor | RiccatiFactor) -> Any:
    if not found.success:
        raise AccuracyError(repr(found))
    return equation.A.source.from_numpy(found.factor)


class LyapunovSolverLR(interface.LyapunovSolverLR):
    """`options` go to `riemsolve.lyapunov`. `fallback` takes the equations that it does not solve."""

    def __init__(self, tol: float = _TOLERANCE, options: Options | None = None, fallback: Any = None) -> None:
        self.tol, self.options, self.fallback = tol, options, fallback

    def _solve(self, equation: Any) -> Any:
        if equation.cont_time and _is_real(equation, equation.B):
            options: Options = {"tol": self.tol, **(self.options or {})}
            try:
                found = lyapunov(_matrix(equation.A), equation.B.to_numpy(), mass=_mass(equation.E), **options)
            except Error as error:
                if error.kind not in _NOT_OURS:
                    raise
            else:
                if not found.negated:
                    raise ValueError("A is positive definite, so the model is not stable and has no Gramian")
                return _factor(equation, found)
        own = ADILyapunovSolver(adi_tol=self.tol) if equation.cont_time else DefaultLyapunovSolverLR()
        return (self.fallback or own).solve(equation)


class RiccatiSolverLR(interface.RiccatiSolverLR):
    """`options` go to `riemsolve.riccati`. `fallback` takes the equations that it does not solve.

    Those include one with a cross term S, and that of an unstable model.
    """

    def __init__(self, tol: float = _TOLERANCE, options: Options | None = None, fallback: Any = None) -> None:
        self.tol, self.options, self.fallback = tol, options, fallback

    def _solve(self, equation: Any) -> Any:
        if equation.S is None and _is_real(equation, equation.B, equation.C):
            options: Options = {"tol": self.tol, **(self.options or {})}
            b, c = equation.B.to_numpy(), equation.C.to_numpy()
            # The filter's equation is the regulator's with the ports exchanged.
            b, c = (b, c) if equation.trans else (c, b)
            if equation.R is not None:
                b = solve_triangular(np.linalg.cholesky(equation.R), b.T, lower=True).T
            try:
                return _factor(equation, riccati(_matrix(equation.A), b, c.T, mass=_mass(equation.E), **options))
            except Error as error:
                if error.kind not in (*_NOT_OURS, "NotDefinite"):
                    raise
        return (self.fallback or RADIRiccatiSolver(radi_tol=self.tol)).solve(equation)


def solvers(tol: float = _TOLERANCE, options: Options | None = None) -> MatrixEquationSolvers:
    """Both solvers, for a model's `matrix_equation_solvers`."""
    return MatrixEquationSolvers(lyapunov_lr=LyapunovSolverLR(tol, options), riccati_lr=RiccatiSolverLR(tol, options))
