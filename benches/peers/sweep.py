"""Times a sweep beside separate solves: `sweep.py [PROBLEM [PAIRS]]`.

Over 20 steps the structure grows a tenth stiffer, and gains an uneven elastic bed, which changes the order of its modes.
"""

import sys
import time
from typing import Any

import numpy as np
import riemsolve
import workloads
from scipy import sparse

STEPS = 20


def race(name: str = "plate-200", pairs: str = "20") -> None:
    kind, size = name.split("-")
    a, b = (None if side is None else sparse.csr_array(side) for side in workloads.KINDS[kind](int(size)))
    change = stiffening(a, b)
    sweep, seconds, worst = riemsolve.Sweep(int(pairs), mass=b), np.zeros(2), 0.0
    for share in np.linspace(0, 0.2, STEPS):
        matrix, times = a + share * change, [time.perf_counter()]
        alone = riemsolve.eigenpairs(matrix, int(pairs), mass=b)
        times.append(time.perf_counter())
        swept = sweep.solve(matrix)
        seconds += np.diff([*times, time.perf_counter()])
        assert alone.success and swept.success
        worst = max(worst, abs(swept.values - alone.values).max() / abs(alone.values).max())
    print(f"separate {seconds[0]:.2f} s, swept {seconds[1]:.2f} s: {seconds[1] / seconds[0]:.2f} of the time")
    print(f"the values differ by at most {worst:.0e}")
    for result in (alone, swept):
        print(result.method, result.counts, {phase: round(time, 3) for phase, time in result.seconds.items()})


def stiffening(a: Any, b: Any) -> Any:
    """Half of A, and a bed that is stiffest where the eighth mode moves most."""
    first = riemsolve.eigenpairs(a, 8, mass=b)
    shape = sparse.diags_array(abs(first.vectors[:, -1]) / abs(first.vectors[:, -1]).max())
    return 0.5 * a + first.values[-1] * (shape @ (sparse.eye_array(a.shape[0]) if b is None else b) @ shape)


if __name__ == "__main__":
    race(*sys.argv[1:])
