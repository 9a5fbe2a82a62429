"""Times `riemsolve.eigsh` beside SciPy's, with the very same arguments. Needs the Python package."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import riemsolve
import scipy.io
import workloads
from scipy import sparse
from scipy.sparse import linalg

Call = tuple[str, Any, dict[str, Any]]
LARGE: dict[str, dict[str, Any]] = {
    "spins-22": {"k": 1, "which": "SA"},
    "spins-20": {"k": 6, "which": "SA"},
    "molecule-48": {"k": 30, "which": "SA"},
    "anderson-40": {"k": 10, "which": "SA"},
    "embedding-100000": {"k": 10, "which": "SA"},
    "social-300000": {"k": 20, "which": "LA"},
    "surface-80000": {"k": 200, "sigma": -0.01},
    "plate-200": {"k": 20, "sigma": 0},
    "bracket-36": {"k": 20, "sigma": -1e5},
}
# A call is repeated, up to five times, until it has taken this long in all. Its best time counts.
ENOUGH_SECONDS = 1.5


def load(name: str, keep: Path | None = None) -> tuple[Any, Any]:
    if keep and (keep / name / "A.mtx").exists():
        paths = [keep / name / f"{stem}.mtx" for stem in "AB"]
        matrices = [scipy.io.mmread(path) if path.exists() else None for path in paths]
    else:
        kind, size = name.split("-")
        matrices = list(workloads.KINDS[kind](int(size)))
    a, b = (None if matrix is None else sparse.csr_array((matrix + matrix.T.conj()) / 2) for matrix in matrices)
    return a, b


def large(names: list[str], keep: Path | None) -> Iterator[Call]:
    for name in names:
        a, b = load(name, keep)
        yield name, a, LARGE[name] | {"M": b}


def small() -> Iterator[Call]:
    """A dozen kinds of call, at about 5,000 unknowns."""
    (stiffness, mass), (column, load_matrix) = load("surface-5000"), load("buckling-26")
    anderson, graph, molecule = (load(name)[0] for name in ("anderson-17", "embedding-5000", "molecule-17"))
    solve = linalg.LinearOperator(stiffness.shape, linalg.splu((stiffness + 0.01 * mass).tocsc()).solve, dtype=float)
    points = np.random.default_rng(0).standard_normal((5000, 8))
    squares = (points**2).sum(axis=1)
    yield "the defaults, on a graph", load("social-5000")[0], {}
    yield "lowest states", molecule, {"k": 10, "which": "SA"}
    yield "smallest magnitudes of a Laplacian", graph, {"k": 6, "which": "SM"}
    yield "both ends", anderson, {"k": 6, "which": "BE"}
    yield "modes, by sigma and M", stiffness, {"k": 30, "M": mass, "sigma": -0.01}
    yield "inside the spectrum", anderson, {"k": 10, "sigma": 0.1}
    yield "buckling", column, {"k": 6, "M": load_matrix, "sigma": 1.0, "mode": "buckling"}
    yield "complex, by sigma", load("magnetic-71")[0], {"k": 10, "sigma": 0}
    yield "float32, values alone", molecule.astype(np.float32), {"which": "SA", "return_eigenvectors": False}
    yield (
        "a LinearOperator",
        linalg.LinearOperator(molecule.shape, lambda x: molecule @ x, dtype=float),
        {"which": "SA"},
    )
    yield "OPinv", stiffness, {"k": 10, "M": mass, "sigma": -0.01, "OPinv": solve}
    yield "a dense kernel", np.exp((2 * points @ points.T - squares - squares[:, None]) / 8), {"k": 10, "which": "LA"}


def timed(solver: Callable[..., Any], a: Any, arguments: dict[str, Any]) -> tuple[float, Any]:
    times: list[float] = []
    while len(times) < 5 and sum(times) < ENOUGH_SECONDS:
        started = time.perf_counter()
        found = solver(a, **arguments)
        times.append(time.perf_counter() - started)
    return min(times), np.sort(found[0] if isinstance(found, tuple) else found)


def race(calls: Iterator[Call]) -> None:
    print("| call | n | SciPy, s | riemsolve, s | ratio | values differ by |\n|---|---|---|---|---|---|")
    ratios = []
    for name, a, arguments in calls:
        (ours, values), (theirs, expected) = (timed(solver, a, arguments) for solver in (riemsolve.eigsh, linalg.eigsh))
        ratios.append(theirs / ours)
        gap = abs(values - expected).max() / abs(expected).max()
        print(f"| {name} | {a.shape[0]:,} | {theirs:.3g} | {ours:.3g} | {ratios[-1]:.1f} | {gap:.0e} |", flush=True)
    print(f"| **geometric mean** | | | | **{statistics.geometric_mean(ratios):.1f}** | |\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"`small`, or some of: {', '.join(LARGE)} (default: all)")
    parser.add_argument("--keep", type=Path, help="the folder in which race.py has kept the problems")
    options = parser.parse_args()
    names = options.problems or ["small", *LARGE]
    if "small" in names:
        names.remove("small")
        race(small())
    if names:
        race(large(names, options.keep))


if __name__ == "__main__":
    main()
