"""Times `riemsolve.factorize` and one solve beside PARDISO's.

Usage: factors.py FOLDER, where race.py has kept its problems
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import riemsolve
from race import PROBLEMS
from solvers import Problem

import direct

NAMES, ROUNDS = ("bracket-36", "convection-50", "waveguide-500"), 3


def timed(matrix: Any, factor: Callable[[], Callable[[Any], Any]]) -> tuple[float, float]:
    """The seconds and the relative residual."""
    right = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[0])
    started = time.perf_counter()
    solution = factor()(right)
    return time.perf_counter() - started, float(np.linalg.norm(matrix @ solution - right) / np.linalg.norm(right))


def compare(folder: Path) -> str:
    problem = Problem.load(folder, 0, 0)
    matrix = (problem.a - PROBLEMS[folder.name].shift * problem.mass_matrix()).tocsr()
    kind = direct.DEFINITE if folder.name.startswith("bracket") else direct.kind_of(matrix)
    solvers = (lambda: riemsolve.factorize(matrix).solve), (lambda: direct.factored(matrix, kind))
    rounds = [[timed(matrix, solver) for solver in solvers] for _ in range(ROUNDS)]
    ours, theirs = (min(runs) for runs in zip(*rounds, strict=True))
    return f"| {folder.name} | {ours[0]:.2f} | {theirs[0]:.2f} | {theirs[0] / ours[0]:.1f} | {ours[1]:.0e} / {theirs[1]:.0e} |"


if __name__ == "__main__":
    print("| matrix | riemsolve, s | PARDISO, s | ratio | residuals |\n|---|---|---|---|---|")
    for name in NAMES:
        print(compare(Path(sys.argv[1]) / name), flush=True)
