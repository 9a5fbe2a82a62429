"""Times a model's Gramian, reduction and Riccati equation, by riemsolve and by pyMOR, in one run.

Usage: control.py FOLDER, which holds A, E, B and C as .mtx or .mtx.gz. It needs the Python package installed.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import riemsolve
import riemsolve.pymor
import scipy.io
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver
from scipy import sparse

TOLERANCE = 1e-8
ROUNDS = 3


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def main() -> None:
    set_log_levels({"pymor": "ERROR"})
    a, e, b, c = (sparse.csc_array(scipy.io.mmread(next(Path(sys.argv[1]).glob(f"{name}.mtx*")))) for name in "AEBC")
    b, c = b.toarray(), c.toarray()
    own: dict[str, Callable[[], Any]] = {
        "Gramian": lambda: riemsolve.lyapunov(a, b, mass=e),
        "reduction": lambda: riemsolve.reduce(a, b, c, mass=e),
        "Riccati": lambda: riemsolve.riccati(a, b, c, mass=e),
    }
    rounds = [{task: timed(work) for task, work in own.items()} for _ in range(ROUNDS)]
    best = {task: min(runs[task][0] for runs in rounds) for task in own}
    if not all(result.success for _, result in rounds[0].values()):
        sys.exit("a solve fell short")
    print("| task | solver | seconds | × our Gramian |\n|---|---|---|---|")

    def row(task: str, solver: str, seconds: float) -> None:
        print(f"| {task} | {solver} | {seconds:.2f} | {seconds / best['Gramian']:.2f} |", flush=True)

    for task, seconds in best.items():
        row(task, "riemsolve", seconds)
    order = rounds[0]["reduction"][1].order
    peers = {
        f"pyMOR, {shifts} shifts": MatrixEquationSolvers(
            lyapunov_lr=ADILyapunovSolver(adi_tol=TOLERANCE, adi_shifts=f"{shifts}_shifts")
        )
        for shifts in ("wachspress", "projection")
    }
    for name, solvers in {**peers, "pyMOR with our solvers": riemsolve.pymor.solvers(TOLERANCE)}.items():
        model = LTIModel.from_matrices(a, b, c, E=e, matrix_equation_solvers=solvers)
        # The model keeps this Gramian for the reduction.
        first = timed(lambda: model.gramian("c_lr"))[0]  # noqa: B023
        row("Gramian", name, first)
        row("reduction", name, first + timed(lambda: BTReductor(model).reduce(order))[0])  # noqa: B023
    solvers = MatrixEquationSolvers(riccati_lr=RADIRiccatiSolver(radi_tol=TOLERANCE))
    model = LTIModel.from_matrices(a, b, c, E=e, matrix_equation_solvers=solvers)
    row("Riccati", "pyMOR, RADI", timed(lambda: model.gramian("lqg_o_lr"))[0])


if __name__ == "__main__":
    main()
