"""The peer solvers. Each runs in a process of its own, on matrices that race.py has stored.

Usage: solvers.py PEER FOLDER PAIRS TOLERANCE
"""

import itertools
import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.special
from scipy import sparse
from scipy.sparse import linalg

import direct

ADI_SHIFTS = 6
MAX_ITERATIONS = 2000


@dataclass
class Problem:
    """A pencil; `b` is None for the identity, and `f` for an eigenproblem."""

    folder: Path
    a: Any
    b: Any
    f: Any
    pairs: int
    tolerance: float
    # The damping matrix.
    c: Any = None

    @classmethod
    def load(cls, folder: Path, pairs: int, tolerance: float) -> "Problem":
        b, c = (sparse.load_npz(path) if path.exists() else None for path in (folder / "B.npz", folder / "C.npz"))
        f = np.load(folder / "F.npy") if (folder / "F.npy").exists() else None
        return cls(folder, sparse.load_npz(folder / "A.npz"), b, f, pairs, tolerance, c)

    def mass(self, x: Any) -> Any:
        return x if self.b is None else self.b @ x

    def mass_matrix(self) -> Any:
        return sparse.identity(self.a.shape[0], format="csr") if self.b is None else self.b

    def hints(self) -> dict[str, float]:
        """The ends of the spectrum and a typical ‖Bx‖, which the peers are given for free."""
        hints: dict[str, float] = json.loads((self.folder / "hints.json").read_text())
        return hints


def multigrid(matrix: Any) -> Any:
    import pyamg

    return pyamg.smoothed_aggregation_solver(sparse.csr_matrix(matrix), max_coarse=500)


def arpack(problem: Problem) -> Any:
    from sksparse.cholmod import cholesky

    # A symmetric CSR matrix is its own CSC form.
    factor = cholesky(problem.a.tocsc() if np.iscomplexobj(problem.a) else problem.a.T)
    inverse = linalg.LinearOperator(problem.a.shape, matvec=factor, dtype=problem.a.dtype)
    return linalg.eigsh(problem.a, problem.pairs, problem.b, sigma=0, OPinv=inverse, tol=problem.tolerance / 100)[1]


def pardiso(problem: Problem) -> Any:
    """ARPACK on MKL's factorization."""
    shift, kind = problem.hints()["shift"], direct.SYMMETRIC if problem.hints().get("interior") else direct.DEFINITE
    solve = direct.factored(problem.a - shift * problem.mass_matrix() if shift else problem.a, kind)
    inverse = linalg.LinearOperator(problem.a.shape, matvec=solve, dtype=float)
    tolerance = problem.tolerance / 100
    if problem.hints().get("buckling"):
        return linalg.eigsh(problem.b, problem.pairs, problem.a, Minv=inverse, which="LA", tol=tolerance)[1]
    return linalg.eigsh(problem.a, problem.pairs, problem.b, sigma=shift, OPinv=inverse, tol=tolerance)[1]


def plain_arpack(problem: Problem) -> Any:
    """For a normalized Laplacian L it takes the largest values of I - L, as its users do."""
    hints, a = problem.hints(), problem.a
    if hints["normalized"]:
        a = problem.mass_matrix() - a
    # Its test is relative to each value of the matrix that it is given.
    tolerance = problem.tolerance * (hints["second"] if hints["normalized"] else 1.0)
    which = "LA" if hints["largest"] or hints["normalized"] else "SA"
    return linalg.eigsh(a, problem.pairs, which=which, ncv=2 * problem.pairs + 20, tol=tolerance)[1]


def general_arpack(problem: Problem) -> Any:
    which, ncv = "LR" if problem.hints()["largest"] else "LM", 2 * problem.pairs + 20
    return linalg.eigs(problem.a, problem.pairs, which=which, ncv=ncv, tol=problem.tolerance / 10)[1]


def general_pardiso(problem: Problem) -> Any:
    """ARPACK on (A - σB)⁻¹B. A damped problem factors A alone, and scales λ by an estimate of the first frequency."""
    hints, n, tolerance = problem.hints(), problem.a.shape[0], problem.tolerance / 100
    shift = complex(hints["shift"], hints["imaginary"]) if hints["imaginary"] else hints["shift"]
    matrix = problem.a - shift * problem.mass_matrix() if shift else problem.a
    solve = direct.factored(matrix, int(hints["kind"]))
    if problem.c is None:
        operator = linalg.LinearOperator((n, n), lambda x: solve(problem.mass(x)), dtype=matrix.dtype)
        return linalg.eigs(operator, problem.pairs, tol=tolerance)[1]
    x = solve(problem.mass(solve(problem.mass(np.ones(n)))))
    unit = np.sqrt(x @ (problem.a @ x) / (x @ problem.mass(x)))

    def companion(z: Any) -> Any:
        return np.concatenate([-unit * solve(problem.c @ z[:n] + unit * problem.mass(z[n:])), z[:n]])

    return linalg.eigs(linalg.LinearOperator((2 * n, 2 * n), companion, dtype=float), problem.pairs, tol=tolerance)[1][
        :n
    ]


def svds(problem: Problem, solver: str) -> Any:
    """The right vectors. SciPy squares the tolerance. PROPACK gets the loosest power of ten that is enough for it."""
    tolerance = problem.tolerance**0.5 if solver == "arpack" else 100 * problem.tolerance
    return linalg.svds(problem.a, problem.pairs, tol=tolerance, solver=solver, rng=0)[2].T


def svds_arpack(problem: Problem) -> Any:
    return svds(problem, "arpack")


def svds_propack(problem: Problem) -> Any:
    return svds(problem, "propack")


def primme(problem: Problem) -> Any:
    import primme

    size = 1.0 if problem.b is None else problem.hints()["image"]

    def converged(value: float, _vector: Any, residual: float) -> bool:
        return bool(residual <= problem.tolerance * abs(value) * size)

    inverse = multigrid(problem.a).aspreconditioner()
    options = {"which": "SA", "method": "PRIMME_DEFAULT_MIN_MATVECS", "convtest": converged}
    return primme.eigsh(problem.a, problem.pairs, M=problem.b, OPinv=inverse, **options)[1]


def lobpcg(problem: Problem) -> Any:
    hints, inverse = problem.hints(), multigrid(problem.a).aspreconditioner()
    start = np.random.default_rng(0).standard_normal((problem.a.shape[0], problem.pairs))
    tolerance = problem.tolerance * hints["lowest"] * hints["image"]
    return linalg.lobpcg(problem.a, start, problem.b, inverse, tol=tolerance, maxiter=300, largest=False)[1]


def wachspress(lowest: float, highest: float) -> Any:
    """The optimal real ADI shifts for a spectrum in [lowest, highest]."""
    complement = (lowest / highest) ** 2
    phases = (np.arange(ADI_SHIFTS) + 0.5) / ADI_SHIFTS * scipy.special.ellipkm1(complement)
    return highest * scipy.special.ellipj(phases, 1 - complement)[2]


def adi(problem: Problem, prepare: Callable[[Any], Callable[[Any], Any]]) -> Any:
    """Low-rank ADI, cycling through shifts whose solvers are each prepared once."""
    hints = problem.hints()
    shifts = wachspress(hints["lowest"], hints["highest"])
    solvers = [(shift, prepare(problem.a + shift * problem.mass_matrix())) for shift in shifts]
    rest, columns = problem.f.copy(), []
    target = problem.tolerance * np.linalg.norm(rest.T @ rest)
    for shift, solve in itertools.islice(itertools.cycle(solvers), MAX_ITERATIONS):
        step = solve(rest)
        rest = rest - 2 * shift * problem.mass(step)
        columns.append(np.sqrt(2 * shift) * step)
        if np.linalg.norm(rest.T @ rest) <= target:
            break
    return np.hstack(columns)


def adi_cholmod(problem: Problem) -> Any:
    from sksparse.cholmod import analyze

    symbolic = analyze((abs(problem.a) + abs(problem.mass_matrix())).T)
    return adi(problem, lambda matrix: symbolic.cholesky(matrix.T))


def adi_multigrid(problem: Problem) -> Any:
    def prepare(matrix: Any) -> Callable[[Any], Any]:
        hierarchy = multigrid(matrix)
        options = {"tol": problem.tolerance / 10, "accel": "cg"}
        return lambda block: np.column_stack([hierarchy.solve(column.copy(), **options) for column in block.T])

    return adi(problem, prepare)


def pymor(problem: Problem) -> Any:
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    set_log_levels({"pymor": "ERROR"})
    a = NumpyMatrixOperator(-problem.a.T)
    e = None if problem.b is None else NumpyMatrixOperator(problem.b.T)
    equation = LyapunovEquation(a, e, a.source.from_numpy(problem.f))
    return equation.solve_lr(solver=ADILyapunovSolver(adi_tol=problem.tolerance)).to_numpy()


def slepc(problem: Problem, method: str) -> None:
    """Runs under mpirun with Debian's Python, and stores each rank's rows itself."""
    from petsc4py import PETSc
    from slepc4py import SLEPc

    world, n = PETSc.COMM_WORLD, problem.a.shape[0]
    first, last = n * world.rank // world.size, n * (world.rank + 1) // world.size

    def spread(matrix: Any) -> Any:
        own = matrix[first:last]
        result = PETSc.Mat().createAIJ(((last - first, n),) * 2, csr=(own.indptr, own.indices, own.data))
        result.setOption(PETSc.Mat.Option.SPD if method == "slepc" else PETSc.Mat.Option.SYMMETRIC, True)
        return result

    a, b = spread(problem.a), None if problem.b is None else spread(problem.b)
    problem.a = problem.b = None
    options = {"eps_type": "lobpcg", "st_ksp_type": "preonly", "st_pc_type": "gamg"}
    if method == "krylov_schur":
        options = {"eps_type": "krylovschur", "eps_ncv": str(2 * problem.pairs + 20)}
    for name, value in options.items():
        PETSc.Options().setValue(name, value)
    world.barrier()
    started = time.perf_counter()
    solver = SLEPc.EPS().create()
    solver.setOperators(a, b)
    solver.setProblemType(SLEPc.EPS.ProblemType.HEP if b is None else SLEPc.EPS.ProblemType.GHEP)
    solver.setWhichEigenpairs(
        SLEPc.EPS.Which.LARGEST_REAL if problem.hints()["largest"] else SLEPc.EPS.Which.SMALLEST_REAL
    )
    solver.setDimensions(problem.pairs)
    # SLEPc divides the residual by |λ| alone.
    solver.setTolerances(problem.tolerance * problem.hints()["image"], MAX_ITERATIONS)
    solver.setFromOptions()
    solver.solve()
    seconds, vector = time.perf_counter() - started, a.createVecRight()
    columns = []
    for index in range(min(solver.getConverged(), problem.pairs)):
        solver.getEigenvector(index, vector)
        columns.append(vector.getArray().copy())
    store(problem.folder, world.rank, np.column_stack(columns), seconds, peak_bytes())


def peak_bytes() -> int:
    """This process's own peak; getrusage would count that of the process that started it."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM:"))


def store(folder: Path, rank: int, block: Any, seconds: float, peak: int) -> None:
    np.savez(folder / f"result-{rank}.npz", block=block, seconds=seconds, peak=peak)


SERIAL = {
    solver.__name__: solver
    for solver in (
        arpack,
        pardiso,
        plain_arpack,
        general_arpack,
        general_pardiso,
        primme,
        lobpcg,
        adi_cholmod,
        adi_multigrid,
        pymor,
        svds_arpack,
        svds_propack,
    )
}
# Imported before the clock starts.
MODULES = {
    "arpack": ["sksparse.cholmod"],
    "pardiso": ["pypardiso"],
    "general_pardiso": ["pypardiso"],
    "primme": ["primme", "pyamg"],
    "lobpcg": ["pyamg"],
    "adi_cholmod": ["sksparse.cholmod"],
    "adi_multigrid": ["pyamg"],
    "pymor": ["pymor.solvers.matrix_equations.adi"],
}


def main() -> None:
    peer, problem = sys.argv[1], Problem.load(Path(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
    if peer in ("slepc", "krylov_schur"):
        slepc(problem, peer)
        return
    for module in MODULES.get(peer, []):
        __import__(module)
    started = time.perf_counter()
    block = SERIAL[peer](problem)
    store(problem.folder, 0, block, time.perf_counter() - started, peak_bytes())


if __name__ == "__main__":
    main()
