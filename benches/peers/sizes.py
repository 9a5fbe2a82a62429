"""Time and memory against size, for 20 modes of the bracket, beside ARPACK + PARDISO."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
from race import LABELS, PROBLEMS, Result, race, table

SIZES = (24, 36, 56, 72)


def draw(results: list[Result], path: Path) -> None:
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for solver in ("riemsolve", "pardiso"):
        own = [result for result in results if result.solver == solver]
        millions = [result.rows / 1e6 for result in own]
        panels[0].plot(millions, [result.seconds for result in own], "o-", label=LABELS[solver])
        panels[1].plot(millions, [result.megabytes / 1e3 for result in own], "o-")
    for panel, label in zip(panels, ("seconds", "peak memory, GB"), strict=True):
        panel.set(xlabel="millions of unknowns", ylabel=label, xlim=0, ylim=0)
    panels[0].legend()
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("riemsolve", help="the program")
    parser.add_argument("--keep", type=Path, help="keep the problems in this folder, for later runs")
    parser.add_argument("--plot", type=Path, help="draw the results here, as SVG")
    parser.set_defaults(all=False, rounds=2, timeout=200)
    options, results = parser.parse_args(), []
    for size in SIZES:
        PROBLEMS[f"bracket-{size}"] = PROBLEMS["bracket-56"]
        results += race(f"bracket-{size}", options)
    print(table(results))
    if options.plot:
        plt.rcParams["svg.fonttype"] = "none"
        draw(results, options.plot)


if __name__ == "__main__":
    main()
