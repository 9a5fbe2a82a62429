from pathlib import Path

import numpy as np
import pytest
import riemsolve
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from problems import by_vectors, check_pairs, grid, grid_values, magnetic, mass
from riemsolve import eigenpairs
from scipy import sparse
from scipy.sparse.linalg import splu


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"engine": "chebyshev"},
        {"engine": "lanczos"},
        {"precond": "multigrid", "unknowns_per_node": 1},
        {"precond": "jacobi", "inner": "minres", "omega": 0.5},
        {"step": "line-search", "max_iterations": 3000},
    ],
    ids=str,
)
def test_values_lie_within_their_bounds(options):
    found = eigenpairs(grid(), 4, verify=True, **options)
    assert found.success and found.verified and found.history[-1].residual <= 1e-8
    assert (abs(found.values - grid_values()[:4]) <= found.errors + 1e-15).all()
    assert_allclose(found.frequencies, np.sqrt(grid_values()[:4]) / (2 * np.pi))
    assert repr(found).startswith("4 eigenpairs of 2050 unknowns: converged")


def test_questions():
    exact = grid_values()
    inside = exact[(exact >= 1) & (exact <= 1.1)]
    assert riemsolve.count(grid(), (1, 1.1)) == len(inside) > 10
    assert_allclose(eigenpairs(grid(), between=(1, 1.1)).values, inside)
    assert eigenpairs(grid(), between=(-2, -1)).vectors.shape == (2050, 0)
    assert_allclose(eigenpairs(grid(), 1, near=exact[700] + 1e-9).values, exact[700])
    assert_allclose(eigenpairs(grid(), 2, deflate=eigenpairs(grid(), 2).vectors).values, exact[2:4])
    found = eigenpairs(magnetic(), 3, mass=mass(), which="largest")
    check_pairs(magnetic(), mass(), found.values, found.vectors, 1e-7)


def test_own_and_prepared_preconditioners():
    solve = splu(grid().tocsc()).solve
    own = eigenpairs(by_vectors(grid()), 3, preconditioner=lambda shifts, x: solve(x))
    prepared = eigenpairs(grid(), 3, reuse=riemsolve.prepare(grid(), 3))
    assert own.counts["iterations"] < 40 and prepared.counts["factorizations"] == 0
    assert_allclose([own.values, prepared.values], [grid_values()[:3]] * 2)


def test_a_stopped_run_says_so():
    found = eigenpairs(grid(), 3, engine="chebyshev", callback=lambda progress: progress.iteration >= 1)
    assert found.status == "interrupted" and not found.success and "NOT converged" in repr(found)


def test_the_same_bits_on_any_threads():
    assert_array_equal(*(eigenpairs(grid(120, 90), 5, threads=threads).vectors for threads in (1, 3)))


def test_singular_triplets():
    found = riemsolve.singular_triplets(sparse.vstack([grid(), grid()]), 3)
    assert_allclose(found.values, np.sqrt(2) * grid_values()[:-4:-1])
    assert "3 singular triplets of 4100 × 2050" in repr(found)


def test_lyapunov():
    a, f = grid(20, 21), np.random.default_rng(0).standard_normal((420, 2))
    found = riemsolve.lyapunov(-a, f, reuse=riemsolve.prepare_lyapunov(-a, f))
    assert found.success and found.negated and "rank" in repr(found)
    assert_allclose(
        found.factor @ found.factor.T, scipy.linalg.solve_continuous_lyapunov(a.toarray(), f @ f.T), atol=1e-6
    )


@pytest.mark.parametrize(
    ("a", "options", "words"),
    [
        (grid() * np.nan, {}, "finite|NaN"),
        (sparse.triu(grid()), {}, "symmetric"),
        (grid()[:7], {}, "square"),
        (grid(), {"mass": -mass()}, "B"),
        (grid(), {"k": -1}, "whole"),
        (grid(), {"engine": "x"}, "lanczos"),
        (grid(), {"memory": 10}, "memory"),
        (grid(), {"start": np.ones(3)}, "rows"),
    ],
)
def test_bad_input_names_its_cause(a, options, words):
    with pytest.raises(ValueError, match=words):
        eigenpairs(a, **options)


def test_broken_index_arrays_are_refused():
    a = grid()
    a.indices[5] = 10**6
    with pytest.raises(riemsolve.Error):
        eigenpairs(a)


def test_the_progress_bar(capsys):
    riemsolve.eigsh(grid(), 2)
    assert capsys.readouterr().err == ""
    with riemsolve.progress_bar():
        riemsolve.eigsh(grid(), 2)
    assert "residual" in capsys.readouterr().err


def test_a_gradient_leaves_out_the_zeros_of_a_yee_grid():
    nx, ny = 30, 21
    dx, dy = (sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n)) for n in (nx, ny))
    eye = sparse.identity
    gradient = sparse.vstack([sparse.kron(dx, eye(ny)), sparse.kron(eye(nx), dy)])
    curl = sparse.hstack([-sparse.kron(eye(nx - 1), dy), sparse.kron(dx, eye(ny - 1))])
    points = np.indices((nx, ny)).reshape(2, -1).T
    found = eigenpairs(curl.T @ curl, 3, gradient=gradient, coordinates=points, precond="multigrid")
    x, y = (4 * np.sin(np.pi * np.arange(1, 4) / (2 * n)) ** 2 for n in (nx, ny))
    assert found.success and not found.proved
    assert_allclose(found.values, np.sort(np.add.outer(x, y), axis=None)[:3], rtol=1e-9)
    assert eigenpairs(curl.T @ curl, between=(0.01, 0.1)).proved
    with pytest.raises(riemsolve.Error, match="coordinates"):
        eigenpairs(curl.T @ curl, 3, gradient=gradient)


def test_effective_masses_follow_the_numbering_of_calculix():
    folder = Path(__file__).parents[2] / "tests/samples/calculix"
    K, M, freedoms = riemsolve.read_pencil(folder / "hook.sti.gz", folder / "hook.mas.gz", return_nodes=True)
    motions = np.array([[dof == axis for axis in (1, 2, 3)] for _, dof in freedoms], float)
    totals = np.diag(motions.T @ (M @ motions))
    shares = (scipy.linalg.eigh(K.toarray(), M.toarray())[1].T @ (M @ motions)) ** 2 / totals
    found = eigenpairs(K, 4, mass=M, participation=True, freedoms=freedoms)
    assert found.directions == ["x", "y", "z"]
    assert_allclose(found.total_masses, totals)
    assert_allclose(found.effective_masses, shares[:4], atol=1e-8)
    enough = 1 + np.argmax((shares.cumsum(axis=0) >= 0.95).all(axis=1))
    found = eigenpairs(K, mass=M, mass_share=0.95, freedoms=freedoms, verify=True)
    assert found.verified and found.vectors.shape == (K.shape[0], enough)
    with pytest.raises(riemsolve.Error, match="unknowns_per_node"):
        eigenpairs(grid(), 2, participation=True)
