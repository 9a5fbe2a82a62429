"""Times lap3d-100 on one and two threads, on one and two MPI ranks, and with SLEPc on two ranks.

Usage: scaling.py RIEMSOLVE, where the program is built with the `mpi` feature.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from race import MPIRUN, peer, prepare

ROUNDS = 3


def main() -> None:
    program, root = sys.argv[1], ["--allow-run-as-root"] if os.geteuid() == 0 else []
    launches = {
        "1 thread": ([], 1),
        "2 threads": ([], 2),
        "1 rank": ([*MPIRUN[:-1], "1", *root], 1),
        "2 ranks": ([*MPIRUN, *root], 1),
    }
    with tempfile.TemporaryDirectory() as folder:
        problem = prepare("lap3d-100", argparse.Namespace(riemsolve=program), Path(folder))
        runs: dict[str, list[tuple[float, float]]] = {name: [] for name in launches}
        for _ in range(ROUNDS):
            for name, (launcher, threads) in launches.items():
                command = [*launcher, program, "eigs", f"{folder}/A.mtx", "-k", "10", f"--threads={threads}", "--json"]
                report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
                runs[name].append(
                    (report["seconds"]["setup"] + report["seconds"]["solve"], report["peak_memory_bytes"])
                )
        for name, own in runs.items():
            seconds, peak = min(own)
            print(f"{name}: {seconds:.2f} s, {peak / 1e6:.0f} MB in the largest process", flush=True)
        print(f"rank 0 of 2, in {report['iterations']} iterations: {report['mpi']}")
        if outcome := peer("slepc", problem, 1, 600):
            print(f"SLEPc on 2 ranks: {outcome[0]:.2f} s, {outcome[1] / 1e6:.0f} MB in both")


if __name__ == "__main__":
    main()
