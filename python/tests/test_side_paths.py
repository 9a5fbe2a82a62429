"""Callbacks, fallbacks, limits and files: the ways round the plain call."""

import contextlib
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import riemsolve
import riemsolve.pymor
import scipy.linalg
import scipy.ndimage
import scipy.sparse.linalg
from numpy.testing import assert_allclose
from problems import grid, grid_values, line
from pymor.models.iosys import LTIModel
from riemsolve import _pencil, _routing
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, aslinearoperator, splu


def line_values(n):
    return 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2


def test_a_small_problem_with_penalty_rows():
    held = sparse.diags_array(1e30 * np.isin(np.arange(60), [30, 59]))
    exact = np.sort(np.r_[line_values(30), line_values(28)])[:3]
    assert_allclose(riemsolve.eigsh(line(60) + held, 3, sigma=0)[0], exact, rtol=1e-10)


def test_a_matvec_gets_flat_vectors_through_sums_and_products():
    n, well = 400, sparse.diags_array(np.linspace(-1, 1, 400) ** 2)
    kinetic = LinearOperator((n, n), lambda x: scipy.ndimage.convolve1d(x, [-1.0, 2, -1], mode="constant"), dtype=float)
    exact = scipy.linalg.eigvalsh((2 * line(n) + well).toarray())[:3]
    assert_allclose(riemsolve.eigsh(2 * kinetic + aslinearoperator(well), 3, which="SA")[0], exact, rtol=1e-9)


def test_an_inverse_in_single_precision_gets_floats():
    a = grid(20, 17).astype("f").tocsc()
    values = riemsolve.eigsh(a, 4, sigma=0, OPinv=LinearOperator(a.shape, splu(a).solve, dtype="f"))[0]
    assert_allclose(values, grid_values(20, 17)[:4], rtol=1e-4)


@pytest.mark.parametrize("spoil", [0.0, 1e-2])
def test_scipys_answer_after_a_stall_is_checked(monkeypatch, spoil):
    def stall(*_):
        raise _routing.FellShort("the run ended as stalled")

    def theirs(*arguments, **keywords):
        values, vectors = scipy.sparse.linalg.eigsh(*arguments, **keywords)
        vectors[0, 0] += spoil
        return values + 1, vectors

    monkeypatch.setattr(_pencil.Pencil, "find", stall)
    monkeypatch.setitem(_routing._SCIPY, "eigsh", theirs)
    outcome = pytest.raises(ArpackNoConvergence) if spoil else contextlib.nullcontext()
    with pytest.warns(riemsolve.FallbackWarning), outcome:
        assert_allclose(riemsolve.eigsh(grid(), 3, sigma=0)[0], grid_values()[:3], rtol=1e-10)


def test_buckling_in_cayley_mode_with_noise_on_the_diagonal():
    k = sparse.block_diag([line(300) @ line(300), line(500)])
    g, exact = sparse.block_diag([-line(300), -1e-40 * line(500)]), -1 / line_values(300)[:3]
    assert_allclose(riemsolve.eigsh(g, 3, k, sigma=-10 * exact[0], which="SM", mode="cayley")[0], exact, rtol=1e-6)


def test_a_routed_function_pickles():
    with riemsolve.route():
        assert pickle.loads(pickle.dumps(scipy.sparse.linalg.eigsh)) is scipy.sparse.linalg.eigsh


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
def test_openmps_limit_on_threads_holds():
    code = """
import os, riemsolve, scipy.sparse
count, seen = lambda: len(os.listdir("/proc/self/task")), []
before = count()
riemsolve.eigenpairs(scipy.sparse.diags_array(range(1, 29999), dtype=float), 2, callback=lambda _: seen.append(count()))
print(max(seen) - before)"""
    for threads in "13":
        environment = os.environ | {"OMP_NUM_THREADS": threads}
        environment.pop("RAYON_NUM_THREADS", None)
        assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip() == threads


@pytest.mark.parametrize("kind", ["oscillators", "complex", "indefinite mass"])
def test_pymors_default_takes_what_we_do_not_solve(kind):
    n, e = 40, None
    if kind == "oscillators":
        a = sparse.block_diag([np.array([[-0.01, rate], [-rate, -0.01]]) for rate in np.linspace(1, 300, n)])
    elif kind == "complex":
        a = 1j * sparse.diags_array(np.linspace(-1, 1, n)).tocsr() - line(n).tocsr()
    else:
        a = -sparse.block_array([[None, line(n)], [line(n), 0.5 * sparse.eye_array(n)]])
        e = sparse.block_diag([-line(n), sparse.eye_array(n)]).tocsc()
    model = a.tocsc(), np.ones((a.shape[0], 1)), np.ones((1, a.shape[0]))
    ours = LTIModel.from_matrices(*model, E=e, matrix_equation_solvers=riemsolve.pymor.solvers())
    assert_allclose(ours.h2_norm(), LTIModel.from_matrices(*model, E=e).h2_norm(), rtol=1e-8)


def test_hertz_and_fixed_unknowns():
    band = riemsolve.eigenpairs(1e6 * line(20), between=("20Hz", "100 Hz"))
    assert_allclose(band.frequencies, np.sqrt(1e6 * line_values(20)[:4]) / (2 * np.pi))
    for fixed in ([9, -1], np.isin(np.arange(30), [9, 29])):
        modes = riemsolve.eigenpairs(line(30), 1, fixed=fixed)
        assert modes.vectors.shape == (30, 1) and modes.vectors[9, 0] == 0
        assert_allclose(modes.values, line_values(19)[:1])
    assert riemsolve.count(line(30), (0, "1Hz"), fixed=[0, 1]) == 28
    with pytest.raises(ValueError, match="not frequencies"):
        riemsolve.eigenpairs(line(30), mass=line(30), buckling=True, near="5Hz")
    with pytest.raises(ValueError, match="indices of the 30 unknowns"):
        riemsolve.eigenpairs(line(30), fixed=[30])


def test_files_and_the_laplacian(tmp_path):
    (tmp_path / "people.csv").write_text("source,target,weight\nbob,cy,2\nann,bob,1\n")
    with pytest.warns(riemsolve.Note, match="2 undirected edges"):
        weights, nodes = riemsolve.read_matrix(tmp_path / "people.csv", return_nodes=True)
    assert nodes == ["ann", "bob", "cy"]
    assert_allclose(riemsolve.laplacian(weights).toarray(), [[1, -1, 0], [-1, 3, -2], [0, -2, 2]])
    assert_allclose(riemsolve.laplacian(weights, normalized=True).diagonal(), 1)
    (tmp_path / "k.mtx").write_text("7,1,7,1,2.0\n9,2,9,2,3.0\n")
    k, m, nodes = riemsolve.read_pencil(tmp_path / "k.mtx", tmp_path / "k.mtx", return_nodes=True)
    assert nodes == [(7, 1), (9, 2)] and (k != m).nnz == 0 and k[1, 1] == 3
    np.save(tmp_path / "z.npy", z := np.array([[1 + 2j, 3], [0, 4j], [5, 6]]))
    assert_allclose(riemsolve.read_block(tmp_path / "z.npy"), z)
    assert_allclose(riemsolve.read_matrix(tmp_path / "z.npy").toarray(), z)
    with pytest.raises(riemsolve.Error, match="absent"):
        riemsolve.read_matrix(tmp_path / "absent")
