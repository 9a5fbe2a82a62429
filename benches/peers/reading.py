"""Times the reading of Matrix Market files beside SciPy's `mmread`. Both use all threads.

Usage: reading.py RIEMSOLVE FILE...
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import scipy.io

ROUNDS = 7


def seconds(program: str, path: Path) -> tuple[float, float, float]:
    """Ours, which ends in compressed rows; SciPy's, which ends in a list of entries; and that with `tocsr`."""
    started = time.perf_counter()
    entries = scipy.io.mmread(path)
    listed = time.perf_counter() - started
    nonzeros = entries.tocsr().nnz
    compressed = time.perf_counter() - started
    facts = json.loads(subprocess.run([program, "info", path, "--json"], stdout=subprocess.PIPE, check=True).stdout)
    if not 0 < facts["nonzeros"] <= nonzeros:
        sys.exit(f"{path}: the two readers disagree")
    return facts["seconds"]["read"], listed, compressed


def main() -> None:
    print("| file | MB | riemsolve, s | `mmread`, s | ratio | with `tocsr`, s | ratio |\n|---|---|---|---|---|---|---|")
    for path in map(Path, sys.argv[2:]):
        own, *theirs = map(min, zip(*(seconds(sys.argv[1], path) for _ in range(ROUNDS)), strict=True))
        cells = " | ".join(f"{time:.3f} | {time / own:.2f}" for time in theirs)
        print(f"| {path.parent.name} | {path.stat().st_size / 1e6:.0f} | {own:.3f} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
