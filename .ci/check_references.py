"""Checks riemsolve against reference data: eigenvalues, sample files and the rail models.

Usage: check_references.py RIEMSOLVE DATA [flags for `eigs`]
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

AGREEMENT = 1e-6
REFERENCE_ACCURACY = 1e-11
CONTENT_ACCURACY = 1e-11
# CalculiX's eigenvalues of its bar, and the Hankel values that Chahlaoui and Van Dooren (2002) publish for their rod.
CALCULIX = [1.045298e6, 1.414169e6, 4.261223e7, 5.550360e7]
SLICOT = [3.255453e-02, 4.565947e-03, 1.919371e-04, 1.153649e-04, 1.488974e-05, 1.968383e-06]
TIME_LIMIT = 60.0
Outcome = tuple[bool, str]


def run(command: list[str]) -> tuple[int, dict[str, Any], str]:
    """The exit status, JSON object and standard error of a command."""
    try:
        done = subprocess.run([*command, "--json"], capture_output=True, text=True, timeout=TIME_LIMIT, check=False)
    except subprocess.TimeoutExpired:
        return -1, {}, f"more than {TIME_LIMIT:.0f} s"
    return done.returncode, json.loads(done.stdout or "{}"), done.stderr.strip()


def pencil(data: Path, name: str) -> list[str]:
    """The arguments that name a problem's matrices."""
    files = [str(data / "matrices" / f"{stem}.mtx.gz") for stem in name.removeprefix("graph:").split("+")]
    return [files[0], *(["--mass", files[1]] if len(files) > 1 else []), *["--laplacian"] * name.startswith("graph:")]


def eigenvalues(program: str, data: Path, flags: list[str]) -> Iterator[Outcome]:
    for line in (data / "eigenvalues.tsv").read_text().splitlines():
        if line.startswith("#"):
            continue
        name, _, *fields = line.split("\t")
        expected = [float(field) for field in fields]
        command = [program, "eigs", *pencil(data, name), "-k", str(len(expected)), *flags]
        started = time.monotonic()
        status, result, message = run(command)
        if not result:
            yield False, f"{name}: {message}"
            continue
        largest = max(map(abs, expected)) or 1.0
        pairs = zip(result["eigenvalues"], expected, strict=True)
        error = max(abs(found - exact) / (abs(exact) or largest) for found, exact in pairs)
        bounded = all(
            abs(found - exact) <= bound + REFERENCE_ACCURACY * (abs(exact) or largest)
            for found, bound, exact in zip(result["eigenvalues"], result["errors"], expected, strict=True)
        )
        passed = status == 0 and error <= AGREEMENT and bounded and result.get("verified", True)
        widest = max(bound / (abs(exact) or largest) for bound, exact in zip(result["errors"], expected, strict=True))
        yield (
            passed,
            (
                f"{name:<22} {time.monotonic() - started:5.2f} s  error {error:.0e}  bound {widest:.0e}"
                f"  residual {max(result['residuals']):.0e}"
                f"  {result['iterations']:>3} ({result['inner_iterations']:>4}) iterations  {result['factorizations']} factors"
                f"  {result['preconditioner']}  {result['status']}"
            ),
        )


def interior(program: str, data: Path) -> Iterator[Outcome]:
    """An interval that ends on two known values, a target that is one, and a target far inside."""
    for line in (data / "eigenvalues.tsv").read_text().splitlines():
        if line.startswith("#"):
            continue
        name, _, *fields = line.split("\t")
        known = [float(field) for field in fields]
        margin = AGREEMENT * (abs(known[-1]) or AGREEMENT)
        low, high = known[2] - margin, known[7] + margin
        inside = [value for value in known if low <= value <= high]
        questions = {"--near": [str(known[4]), "-k", "3"], "--near=" + str(30 * known[-1]): ["-k", "8"]}
        if high < known[-1] - margin:
            questions["--between"] = [str(low), str(high)]
        for flag, words in questions.items():
            status, result, message = run([program, "eigs", *pencil(data, name), flag, *words, "--verify"])
            found = result.get("eigenvalues", [])
            passed = status == 0 and result["verified"]
            if flag == "--between":
                passed = passed and len(found) == len(inside)
                passed = passed and all(abs(a - b) <= margin for a, b in zip(found, inside, strict=True))
            elif flag == "--near":
                passed = passed and any(abs(value - known[4]) <= margin for value in found)
            yield passed, f"{name} {flag}: {result.get('status')}, {result.get('verification')} {message}"


def general(program: str, data: Path) -> Iterator[Outcome]:
    """Pencils that are not Hermitian. Values of one rank may come in any order."""
    for line in (data / "general" / "expected.tsv").read_text().splitlines()[1:]:
        a, b, c, question, *fields = line.split("\t")
        expected = [complex(field.replace("i", "j")) for field in fields]
        command = [program, "eigs", "--general", "--which" if question.isalpha() else "--near", question]
        for flag, stem in (([], a), (["--mass"], b), (["--damping"], c)):
            command += [*flag, str(data / "general" / f"{stem}.mtx.gz")] if stem else []
        status, result, message = run([*command, "-k", str(len(expected))])
        found = list(map(complex, result.get("eigenvalues", []), result.get("imaginary_parts", [])))
        worst = 0.0 if status == 0 else 1.0
        for exact in expected[: len(found)]:
            distances = [abs(value / exact - 1) for value in found]
            found.pop(distances.index(min(distances)))
            worst = max(worst, min(distances))
        yield worst <= AGREEMENT, f"{a} {question}: {result.get('status')}, error {worst:.0e} {message}"


def listed_sums(path: Path) -> tuple[float, float] | None:
    """The sum of a Matrix Market file's real parts and that of their magnitudes, by a plain loop."""
    banner, *lines = path.read_text(errors="replace").lower().splitlines() or [""]
    if "matrixmarket" not in banner:
        return None
    _, kind, layout, field, symmetry = banner.split()[:5]
    sizes, *entries = (line.split() for line in lines if line.strip() and not line.lstrip().startswith("%"))
    skew, mirrored, indices = symmetry == "skew-symmetric", symmetry != "general", 2 - (kind == "vector")
    rows, cols = int(sizes[0]), 1 if kind == "vector" else int(sizes[1])
    places = ((i, j) for j in range(cols) for i in range(j + skew if mirrored else 0, rows))
    sums: dict[tuple[int, ...], complex] = defaultdict(complex)
    for words in entries:
        place = next(places) if layout == "array" else tuple(map(int, words[:indices]))
        value = 1 if field == "pattern" else complex(*map(float, words[-1 - (field == "complex") :]))
        sums[place] += value
        if mirrored and place[0] != place[1]:
            sums[place[::-1]] += -value if skew else value
    return sum(value.real for value in sums.values()), sum(map(abs, sums.values()))


def close(found: float, expected: float, scale: float) -> bool:
    return abs(found - expected) <= CONTENT_ACCURACY * scale


def formats(program: str, data: Path) -> Iterator[Outcome]:
    """Samples hold what a plain loop finds, what the collection publishes, and what their other formats hold."""
    table = (data / "format" / "collection_archives" / "ssstats.csv").read_text().splitlines()[2:]
    published = {row[1]: [int(number) for number in row[2:5]] for row in (line.split(",") for line in table)}
    twins: dict[str, float] = {}
    for path in sorted(path for path in (data / "format").rglob("*") if path.is_file() and path.suffix != ".csv"):
        status, result, message = run([program, "info", str(path)])
        if path.suffix == ".pse" or status != 0:
            yield path.suffix == ".pse" and "elemental" in message, message
            continue
        name, size, sums = path.name.split(".")[0], result["sum_of_magnitudes"], listed_sums(path)
        facts = [result[key] for key in ("rows", "columns", "nonzeros")]
        checks = [close(result["sum"], sums[0], size) and close(size, sums[1], size)] if sums else []
        checks += [facts == published[name]] if name in published else []
        checks += [close(size, twins[name], size)] if name in twins else []
        twins[name] = size
        yield all(checks), f"{path.name}: {facts[2]} entries, {len(checks)} comparisons"


def exports(program: str, data: Path) -> Iterator[Outcome]:
    """Other programs' files hold what is expected, and give those programs' own results."""
    folder = data / "exports"
    for line in (folder / "expected.tsv").read_text().splitlines()[1:]:
        name, *fields = line.split("\t")
        *facts, size, total = map(float, fields)
        status, result, message = run([program, "info", str(folder / name)])
        passed = status == 0 and [result[key] for key in ("rows", "columns", "nonzeros")] == facts
        passed = passed and close(result["sum_of_magnitudes"], size, size) and close(result["sum"], total, size)
        yield passed, f"{name}: {result.get('nonzeros', message)}"
    heat = str(folder / "heat-cont.mat")
    for command, key, expected, share in (
        (["eigs", str(folder / "bar.sti"), "--mass", str(folder / "bar.mas")], "eigenvalues", CALCULIX, 1e-6),
        (["reduce", f"{heat}:A", "--input", f"{heat}:B", "--output", f"{heat}:C"], "hankel_values", SLICOT, 1e-4),
    ):
        found = run([program, *command])[1].get(key, [])[: len(expected)]
        pairs = zip(found, expected, strict=False)
        yield len(found) == len(expected) and all(abs(x / y - 1) <= share for x, y in pairs), f"{key}: {found}"


def rails(program: str, data: Path) -> Iterator[Outcome]:
    for folder in sorted((data / "lyapunov").iterdir()):
        for side in "BC":
            a, e, f = (str(folder / f"{stem}.mtx.gz") for stem in ("A", "E", side))
            status, result, message = run([program, "lyap", a, "--mass", e, "--rhs", f])
            passed = status == 0 and result["residual"] <= 1e-8
            yield passed, f"{folder.name} with {side}: " + (f"rank {result['rank']}" if result else message)
        ports = ["--input", str(folder / "B.mtx.gz"), "--output", str(folder / "C.mtx.gz")]
        status, result, message = run([program, "riccati", a, "--mass", e, *ports])
        yield status == 0 and result["residual"] <= 1e-8, f"{folder.name}, Riccati: {result.get('rank', message)}"
        status, result, message = run([program, "reduce", a, "--mass", e, *ports])
        passed = status == 0 and result["error_bound"] <= 1e-4 * result["hankel_values"][0]
        yield passed, f"{folder.name}, reduced: {result.get('order', message)}"


def main() -> int:
    program, data, flags = sys.argv[1], Path(sys.argv[2]), sys.argv[3:]
    checks = [eigenvalues(program, data, flags)] + (
        [] if flags else [check(program, data) for check in (interior, general, formats, exports, rails)]
    )
    counts = {True: 0, False: 0}
    for check in checks:
        for passed, text in check:
            counts[bool(passed)] += 1
            print("ok  " if passed else "FAIL", text, flush=True)
    print(f"{counts[True]} passed, {counts[False]} failed")
    return int(counts[False] > 0)


if __name__ == "__main__":
    sys.exit(main())
