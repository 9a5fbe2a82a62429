"""Memory, threads, signals and forks."""

import multiprocessing
import os
import runpy
import signal
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import riemsolve
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from problems import grid, grid_values, line
from scipy import sparse
from scipy.sparse.linalg import LinearOperator


def lowest(_=None):
    return riemsolve.eigsh(grid(), 3, sigma=0)[0]


def test_inputs_stay_as_they_are():
    a, start = sparse.csr_array(grid()[:, ::-1][::-1]), np.ones(2050)
    arrays = [a.data, a.indices, a.indptr, start]
    before = [array.copy() for array in arrays]
    for array in arrays:
        array.setflags(write=False)
    riemsolve.eigsh(a, 1, M=None, sigma=0.5, v0=start)
    for now, then in zip([a.data, a.indices, a.indptr, start], before, strict=True):
        assert_array_equal(now, then)


def test_python_copies_neither_the_matrix_nor_the_result():
    a = grid(300, 300)
    tracemalloc.start()
    vectors = riemsolve.eigsh(a, 8, sigma=0)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.indices.nbytes / 2 and vectors.flags.writeable and not vectors.flags.owndata


@pytest.mark.parametrize("solver", [riemsolve.eigsh, riemsolve.svds, riemsolve.eigenpairs])
def test_a_callbacks_exception_arrives_as_itself(solver):
    mine, calls = KeyError("mine"), []

    def apply(x):
        calls.append(threading.get_ident())
        if len(calls) > 20:
            raise mine
        return grid() @ x

    with pytest.raises(KeyError) as caught:
        solver(LinearOperator((2050, 2050), matvec=apply, rmatvec=apply, dtype=float), 2)
    assert caught.value is mine and set(calls) == {threading.get_ident()}


def test_ctrl_c_ends_a_solve_that_holds_no_lock():
    """The solve would run for hours, and the timer's thread needs the GIL."""
    # A background job inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            riemsolve.eigenpairs(line(1_000_000), 2, precond="none", max_iterations=10**9)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert_allclose(lowest(), grid_values()[:3])


def test_several_threads_and_a_solve_inside_a_callback():
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lowest, range(8)))
    riemsolve.eigenpairs(grid(), 1, callback=lambda _: found.append(lowest()))
    assert len(found) > 8
    assert_allclose(found, [grid_values()[:3]] * len(found))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker():
    before = lowest()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map_async(lowest, range(2)).get(120), [before] * 2)


def test_routing_reaches_earlier_imports_and_ends(monkeypatch):
    user, original = type(sys)("user"), scipy.sparse.linalg.eigsh
    user.solver = original
    monkeypatch.setitem(sys.modules, "user", user)
    with pytest.raises(KeyError), riemsolve.route():
        with riemsolve.route():
            assert scipy.sparse.linalg.svds.__wrapped__ is riemsolve.svds
        assert user.solver.__wrapped__ is riemsolve.eigsh
        raise KeyError
    assert user.solver is scipy.sparse.linalg.eigsh is original


@pytest.mark.parametrize("example", ["surface_modes", "spectral_embedding"])
def test_an_example_ends_in_a_picture(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{example}.py"), run_name="__main__")
    assert (tmp_path / f"{example}.png").stat().st_size > 10_000
