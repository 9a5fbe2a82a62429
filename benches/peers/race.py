"""Races riemsolve against its peers, and judges every result by the same recomputed residual."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import general_workloads
import numpy as np
import scipy.io
import workloads
from scipy import sparse
from scipy.sparse import linalg
from solvers import Problem

import direct

TOLERANCE = 1e-8
# Runs this long average out the machine's noise, and are not repeated.
LONG_SECONDS = 25
LABELS = {
    "riemsolve": "riemsolve",
    "arpack": "ARPACK + CHOLMOD",
    "pardiso": "ARPACK + PARDISO",
    "plain_arpack": "plain ARPACK",
    "general_arpack": "plain ARPACK",
    "general_pardiso": "ARPACK + PARDISO",
    "krylov_schur": "SLEPc Krylov-Schur",
    "primme": "PRIMME + AMG",
    "slepc": "SLEPc LOBPCG + GAMG",
    "lobpcg": "SciPy LOBPCG + AMG",
    "adi_cholmod": "ADI baseline + CHOLMOD",
    "adi_multigrid": "ADI baseline + AMG",
    "pymor": "pyMOR",
    "svds_arpack": "SciPy svds, ARPACK",
    "svds_propack": "SciPy svds, PROPACK",
}
DEFINITE_PEERS = ("pardiso", "arpack", "slepc", "primme", "lobpcg")
NARROW_PEERS = ("krylov_schur", "plain_arpack")
FACTORING_PEERS = ("pardiso", "arpack")
LYAPUNOV_PEERS = ("adi_cholmod", "adi_multigrid", "pymor")
OVER_MPI = ("slepc", "krylov_schur")
PHASES = ("set-up", "preconditioner", "products", "dense")


@dataclass
class Entry:
    """A problem's group, its pairs (0 for a Lyapunov equation), its fastest peer, and all of its peers."""

    group: str
    pairs: int
    fastest: str
    peers: tuple[str, ...]
    # Its name for `riemsolve bench`, unless workloads.py writes it.
    source: str = ""
    shift: complex = 0.0
    largest: bool = False
    normalized: bool = False
    # Whether the pairs are those nearest to the shift, or load factors.
    interior: bool = False
    buckling: bool = False
    # Whether riemsolve gets a gradient, and no target.
    gradient: bool = False

    def task(self, folder: Path) -> list[str]:
        """The command and its flags, with the flag for the resulting block last."""
        if not self.pairs:
            return ["lyap", "--rhs", str(folder / "F.mtx"), "--factor"]
        if self.group == SINGULAR:
            return ["svd", "-k", str(self.pairs), "--right"]
        if self.group == GENERAL:
            flags = ["--which", "rightmost"] * self.largest + ["--near", str(self.shift).strip("()")] * self.interior
            flags += ["--damping", str(folder / "C.mtx")] * (folder / "C.mtx").exists()
            return ["eigs", "--general", "-k", str(self.pairs), *flags, "--vectors"]
        flags = ["--which", "largest"] * self.largest + ["--near", str(self.shift)] * self.interior
        if self.gradient:
            flags = ["--gradient", str(folder / "G.mtx"), "--coordinates", str(folder / "P.mtx")]
        return ["eigs", "-k", str(self.pairs), *flags, *["--buckling"] * self.buckling, "--vectors"]


USERS, GRIDS, SMALL, LYAPUNOV = "users' problems", "grids and circuits", "small problems", "Lyapunov equations"
QUESTIONS, SINGULAR, HUGE = "other questions", "singular value problems", "large pencils"
GENERAL, INVERTING = "pencils that are not Hermitian", ("general_pardiso", ("general_pardiso",))
PROBLEMS = {
    "spins-22": Entry(USERS, 1, "krylov_schur", NARROW_PEERS),
    "spins-20": Entry(USERS, 6, "krylov_schur", NARROW_PEERS),
    "molecule-48": Entry(USERS, 30, "krylov_schur", NARROW_PEERS),
    "anderson-40": Entry(USERS, 10, "krylov_schur", NARROW_PEERS),
    "embedding-100000": Entry(USERS, 10, "plain_arpack", ("plain_arpack",), normalized=True),
    "social-300000": Entry(USERS, 20, "krylov_schur", NARROW_PEERS, largest=True),
    "surface-80000": Entry(USERS, 200, "pardiso", FACTORING_PEERS, shift=-0.01),
    "plate-200": Entry(USERS, 20, "pardiso", FACTORING_PEERS),
    "bracket-36": Entry(USERS, 20, "pardiso", FACTORING_PEERS, shift=-1e5),
    "bracket-56": Entry(USERS, 20, "pardiso", FACTORING_PEERS, shift=-1e5),
    "lap2d-1000": Entry(GRIDS, 10, "pardiso", DEFINITE_PEERS, "lap2d-1000"),
    "lap3d-100": Entry(GRIDS, 10, "slepc", DEFINITE_PEERS, "lap3d-100"),
    "fem3d-60": Entry(GRIDS, 20, "slepc", DEFINITE_PEERS, "fem3d-60"),
    "beam-18": Entry(GRIDS, 10, "pardiso", DEFINITE_PEERS, "beam-18"),
    "rail_79841": Entry(GRIDS, 20, "pardiso", DEFINITE_PEERS, "{rail}"),
    "G2_circuit": Entry(GRIDS, 10, "pardiso", DEFINITE_PEERS, "{circuit}"),
    "rail_5177": Entry(SMALL, 20, "arpack", DEFINITE_PEERS, "{small_rail}"),
    "bcsstk24": Entry(SMALL, 10, "arpack", DEFINITE_PEERS, "{structure}"),
    "arch-18": Entry(HUGE, 12, "pardiso", ("pardiso",)),
    "buckling3d-56": Entry(HUGE, 6, "pardiso", ("pardiso",), buckling=True),
    "cavity-40": Entry(HUGE, 10, "pardiso", ("pardiso",), shift=50.0, interior=True, gradient=True),
    "cavity-24": Entry(QUESTIONS, 10, "pardiso", ("pardiso",), shift=60.0, interior=True),
    "anderson-40@0": Entry(QUESTIONS, 10, "pardiso", ("pardiso",), interior=True),
    "buckling-140": Entry(QUESTIONS, 10, "pardiso", ("pardiso",), buckling=True),
    "magnetic-400": Entry(QUESTIONS, 10, "arpack", ("arpack",)),
    "convection-50": Entry(GENERAL, 10, *INVERTING, interior=True),
    "waveguide-500": Entry(GENERAL, 6, *INVERTING, shift=199.0, interior=True),
    "flow-130": Entry(GENERAL, 10, *INVERTING, shift=0.5 + 5j, interior=True),
    "damped-24": Entry(GENERAL, 20, *INVERTING, interior=True),
    "markov-200000": Entry(GENERAL, 10, "general_arpack", ("general_arpack",)),
    "lindblad-8": Entry(GENERAL, 6, "general_arpack", ("general_arpack",), largest=True),
    "links-300000": Entry(SINGULAR, 20, "svds_propack", ("svds_propack", "svds_arpack")),
    "lyap-fem2d-500": Entry(LYAPUNOV, 0, "adi_cholmod", LYAPUNOV_PEERS, "lyap:fem2d-500@1"),
    "lyap-lap3d-64": Entry(LYAPUNOV, 0, "adi_multigrid", LYAPUNOV_PEERS, "lyap:lap3d-64@3"),
    "lyap-rail_79841": Entry(LYAPUNOV, 0, "adi_cholmod", LYAPUNOV_PEERS, "lyap:{rail}"),
    "lyap-rail_5177": Entry("a small Lyapunov equation", 0, "adi_cholmod", LYAPUNOV_PEERS, "lyap:{small_rail}"),
}
MPIRUN = ["mpirun", "--mca", "btl", "self,vader", "--mca", "pml", "ob1", "--mca", "oob_tcp_if_include", "lo", "-n", "2"]


@dataclass
class Result:
    problem: str
    solver: str
    seconds: float
    megabytes: float
    residual: float
    rows: int
    columns: int
    details: dict[str, Any] | None = None


def backward_error(problem: Problem, block: Any) -> float:
    """The worst, where each vector gets the root of xᴴ P(λ) x that suits it best."""
    terms = [problem.a, -problem.mass_matrix()] if problem.c is None else [problem.a, problem.c, problem.mass_matrix()]
    norms, worst = [linalg.norm(term, np.inf) for term in terms], 0.0
    for x in block.T:
        images = np.array([term @ x for term in terms])
        powers = np.vander(np.roots((images @ x.conj())[::-1]), len(terms), increasing=True)
        errors = np.linalg.norm(powers @ images, axis=1) / (np.abs(powers) @ norms * np.linalg.norm(x))
        worst = max(worst, float(errors.min()))
    return worst


def residual(entry: Entry, problem: Problem, block: Any) -> float:
    """The worst relative eigenvector residual, or the relative residual of a Lyapunov factor."""
    if entry.group == GENERAL:
        return backward_error(problem, block)
    with_a, with_b = problem.a @ block, problem.mass(block)
    if entry.group == SINGULAR:
        with_a = problem.a.T @ with_a
    if problem.f is None:
        values = ((block.conj() * with_a).sum(axis=0) / (block.conj() * with_b).sum(axis=0)).real
        # A zero counts against the largest value.
        scales = np.where(abs(values) > 1e-9 * abs(values).max(), abs(values), abs(values).max())
        return float((np.linalg.norm(with_a - with_b * values, axis=0) / np.linalg.norm(with_b * scales, axis=0)).max())
    rank = block.shape[1]
    r: Any = np.linalg.qr(np.hstack([with_a, with_b, problem.f]), mode="r")
    half, sources = r[:, :rank] @ r[:, rank : 2 * rank].T, r[:, 2 * rank :]
    return float(np.linalg.norm(half + half.T - sources @ sources.T) / np.linalg.norm(problem.f.T @ problem.f))


def riemsolve(program: str, folder: Path, entry: Entry) -> tuple[dict[str, Any], Any]:
    """Runs the command line, with its defaults, on the exported files."""
    command = [program, *entry.task(folder), str(folder / "out.mtx"), str(folder / "A.mtx"), "--json"]
    command += ["--mass", str(folder / "B.mtx")] if (folder / "B.mtx").exists() else []
    # The BLAS threads of the last check spin for a while. A peer's imports outlast that, and a short run would not.
    time.sleep(0.5)
    report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    block = scipy.io.mmread(folder / "out.mtx")
    (folder / "out.mtx").unlink(missing_ok=True)
    return report, block


def prepare(label: str, options: argparse.Namespace, folder: Path) -> Problem:
    """Exports a problem, and stores it for the peers with the hints that they get for free."""
    entry = PROBLEMS[label]
    if (folder / "hints.json").exists():
        return Problem.load(folder, entry.pairs, TOLERANCE)
    if entry.source:
        subprocess.run(
            [options.riemsolve, "bench", entry.source.format(**vars(options)), "--export", folder], check=True
        )
    elif not (folder / "A.mtx").exists():
        (general_workloads if entry.group == GENERAL else workloads).write(label.split("@")[0], folder)
    for stem in "ABC":
        if (folder / f"{stem}.mtx").exists():
            matrix = sparse.csr_matrix(scipy.io.mmread(folder / f"{stem}.mtx"))
            sparse.save_npz(folder / f"{stem}.npz", matrix, compressed=False)
    if not entry.pairs:
        np.save(folder / "F.npy", scipy.io.mmread(folder / "F.mtx"))
    problem = Problem.load(folder, entry.pairs, TOLERANCE)
    hints = {"shift": entry.shift.real, "largest": entry.largest, "normalized": entry.normalized, "image": 1.0}
    hints |= {"interior": entry.interior, "buckling": entry.buckling, "imaginary": entry.shift.imag}
    if entry.group == GENERAL:
        hints["kind"] = direct.kind_of(problem.a - entry.shift * problem.mass_matrix())
    if entry.source or entry.normalized:
        report, modes = riemsolve(options.riemsolve, folder, replace(entry, pairs=2))
        hints["lowest"], hints["second"] = report["eigenvalues"]
        hints["image"] = float(np.linalg.norm(problem.mass(modes[:, 0])))
    if not entry.pairs:
        hints["highest"] = float(linalg.eigsh(problem.a, 1, problem.b, which="LA", tol=1e-2)[0][0])
    (folder / "hints.json").write_text(json.dumps(hints))
    return problem


def peer(solver: str, problem: Problem, threads: int, timeout: float) -> tuple[float, float, Any] | None:
    """A peer's seconds, peak bytes and result; None if it fails or runs out of time."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)}
    command = [sys.executable]
    if solver.endswith("pardiso"):
        environment |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}
    if solver in OVER_MPI:
        environment |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        command = [*MPIRUN, *(["--allow-run-as-root"] if os.geteuid() == 0 else []), "/usr/bin/python3"]
        for name in ("petsc", "slepc"):
            environment[f"{name.upper()}_DIR"] = str(next(Path(f"/usr/lib/{name}dir").glob("*/*-real")))
    for stale in problem.folder.glob("result-*.npz"):
        stale.unlink()
    command += [
        str(Path(__file__).with_name("solvers.py")),
        solver,
        str(problem.folder),
        str(problem.pairs),
        str(TOLERANCE),
    ]
    if subprocess.run(["timeout", str(timeout), *command], env=environment, check=False).returncode != 0:
        return None
    parts = [np.load(path) for path in sorted(problem.folder.glob("result-*.npz"))]
    block = np.vstack([part["block"] for part in parts])
    return max(float(part["seconds"]) for part in parts), sum(float(part["peak"]) for part in parts), block


def race(label: str, options: argparse.Namespace) -> list[Result]:
    entry, fastest = PROBLEMS[label], PROBLEMS[label].fastest
    with tempfile.TemporaryDirectory() as scratch:
        problem = prepare(label, options, (options.keep or Path(scratch)) / label)
        runs: list[Result] = []

        def record(solver: str, seconds: float, peak: float, block: Any) -> None:
            runs.append(Result(label, solver, seconds, peak / 1e6, residual(entry, problem, block), *block.shape))
            print(runs[-1], file=sys.stderr, flush=True)

        # Every contender runs twice, in turns, and keeps its better time. For a serial peer the
        # two runs have one BLAS thread and two.
        others = [other for other in entry.peers if other != fastest and options.all]
        for threads, solvers in ((1, [fastest, *others]), (2, [fastest]))[: options.rounds]:
            if any(run.seconds > LONG_SECONDS for run in runs):
                break
            report, block = riemsolve(options.riemsolve, problem.folder, entry)
            phases = {"set-up": report["seconds"]["setup"], **report["solve_seconds"]}
            seconds = report["seconds"]["setup"] + report["seconds"]["solve"]
            record("riemsolve", seconds, report["peak_memory_bytes"], block)
            runs[-1].details = {"method": report["method"], "preconditioner": report["preconditioner"], **phases}
            for solver in solvers:
                outcome = peer(
                    solver,
                    problem,
                    threads,
                    options.timeout * (1 + 4 * (solver == fastest)),
                )
                if outcome:
                    record(solver, *outcome)
                else:
                    print(f"{label}: {LABELS[solver]} failed or ran out of time", file=sys.stderr)
    return [
        min(own, key=lambda run: run.seconds) for solver in LABELS if (own := [r for r in runs if r.solver == solver])
    ]


def contenders(results: list[Result]) -> list[tuple[Result, Result]]:
    """For each problem that a peer finished: riemsolve's result, and the fastest peer's."""
    pairs = []
    for own in (result for result in results if result.solver == "riemsolve"):
        peers = [result for result in results if result.problem == own.problem and result is not own]
        pairs += [(own, min(peers, key=lambda result: result.seconds))] if peers else []
    return pairs


def table(results: list[Result]) -> str:
    """Every contender's better run."""
    own = {result.problem: result.seconds for result in results if result.solver == "riemsolve"}
    lines = ["| problem | solver | seconds | × riemsolve | MB | residual | columns |", "|---|---|---|---|---|---|---|"]
    for r in results:
        cells = (
            f"{r.seconds:.2f} | {r.seconds / own[r.problem]:.1f} | {r.megabytes:.0f} | {r.residual:.0e} | {r.columns}"
        )
        lines.append(f"| {r.problem} | {LABELS[r.solver]} | {cells} |")
    return "\n".join(lines)


def summary(results: list[Result]) -> str:
    """Each problem's time by phase and its ratio to the fastest peer, with a mean for each group."""
    heads = ["problem", "n", "columns", "engine", "s", f"% in {' / '.join(PHASES)}", "peer", "peer, s", "ratio"]
    rows = [[*heads, "MB, ours / peer"], ["---"] * 10]
    for group, members in groupby(contenders(results), lambda pair: PROBLEMS[pair[0].problem].group):
        ratios = []
        for ours, best in members:
            details = ours.details or {}
            ratios.append(best.seconds / ours.seconds)
            shares = " / ".join(f"{100 * details[phase] / ours.seconds:.0f}" for phase in PHASES)
            columns = str(ours.columns) if ours.columns == best.columns else f"{ours.columns}, peer {best.columns}"
            own = [ours.problem, f"{ours.rows:,}", columns, details["method"], f"{ours.seconds:.3g}", shares]
            other = [LABELS[best.solver], f"{best.seconds:.3g}", f"{ratios[-1]:.2f}"]
            rows.append([*own, *other, f"{ours.megabytes:.0f} / {best.megabytes:.0f}"])
        if len(ratios) > 1:
            rows.append([f"**{group}, geometric mean**", *[""] * 7, f"**{statistics.geometric_mean(ratios):.2f}**", ""])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def chart(results: list[Result], path: Path) -> None:
    import matplotlib

    matplotlib.use("svg")
    from matplotlib import pyplot

    pairs = contenders(results)[::-1]
    pyplot.rcParams["svg.fonttype"] = "none"
    figure, axes = pyplot.subplots(figsize=(9, 0.42 * len(pairs) + 1.2), layout="constrained")
    ratios = [best.seconds / ours.seconds for ours, best in pairs]
    bars = axes.barh([f"{ours.problem}: {LABELS[best.solver]}" for ours, best in pairs], ratios, color="#0072b2")
    axes.bar_label(bars, [f"{ratio:.1f}×" for ratio in ratios], padding=3)
    axes.axvline(1, color="#d55e00")
    axes.set(xlabel="the fastest peer's time ÷ riemsolve's (left of the line is a loss)", xlim=(0, 1.12 * max(ratios)))
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"some of: {', '.join(PROBLEMS)} (default: all)")
    parser.add_argument("--riemsolve", required=True, help="the program")
    parser.add_argument("--rail", default="Oberwolfach/rail_79841", help="a name, or a folder with A, E and B")
    parser.add_argument("--circuit", default="AMD/G2_circuit", help="a name, or a file")
    parser.add_argument("--small-rail", default="Oberwolfach/rail_5177", help="as --rail")
    parser.add_argument("--structure", default="HB/bcsstk24+HB/bcsstm24", help="two names or files, joined by +")
    parser.add_argument("--keep", type=Path, help="keep the problems in this folder, for later races")
    parser.add_argument("--rounds", type=int, choices=(1, 2), default=2, help="runs of each contender")
    parser.add_argument("--all", action="store_true", help="run every peer, and not only each problem's fastest")
    parser.add_argument("--timeout", type=float, default=100, help="seconds for each of those further peers")
    parser.add_argument("--json", type=Path, help="write the results here")
    parser.add_argument("--plot", type=Path, help="draw the ratios here, as SVG")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(PROBLEMS):
        parser.error(f"unknown problems: {', '.join(sorted(unknown))}")
    results: list[Result] = []
    for label in options.problems or PROBLEMS:
        try:
            results += race(label, options)
        except subprocess.CalledProcessError as failure:
            print(f"{label}: {failure}", file=sys.stderr)
    print(table(results), summary(results), sep="\n\n")
    if options.json:
        options.json.write_text(json.dumps([asdict(result) for result in results], indent=1))
    if options.plot and contenders(results):
        chart(results, options.plot)


if __name__ == "__main__":
    main()
