"""Operators that are the caller's, and `lobpcg`."""

import contextlib
import inspect

import numpy as np
import pytest
import riemsolve
import scipy.sparse.linalg as scipy_linalg
from numpy.testing import assert_allclose
from problems import check_pairs, disordered, grid, grid_values, magnetic, mass
from riemsolve import _operands
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

N = 2050


def counted(apply, dtype=float):
    shapes = []
    return LinearOperator((N, N), lambda x: shapes.append(x.shape) or apply(x), dtype=dtype), shapes


@pytest.mark.parametrize(("a", "k"), [(grid(), 1), (grid(), 6), (magnetic(), 4)], ids=["one", "six", "complex"])
def test_an_end_takes_about_as_few_products_as_in_arpack(a, k):
    counts = []
    for solver in (riemsolve.eigsh, scipy_linalg.eigsh):
        operator, shapes = counted(lambda x: a @ x, a.dtype)
        check_pairs(a, None, *solver(operator, k, which="SA", v0=np.cos(np.arange(N) ** 2)))
        counts.append(len(shapes))
        assert set(shapes) == {(N,)}
    assert counts[0] < 1.15 * counts[1]


def test_an_inverse_gets_few_solves_and_finds_both_copies():
    a = sparse.block_diag([grid(25, 41)] * 2, format="csc")
    for matrix, values, most in ((grid().tocsc(), grid_values(), 47), (a, grid_values(25, 41).repeat(2), 72)):
        inverse, shapes = counted(splu(matrix).solve)
        assert_allclose(riemsolve.eigsh(matrix, 6, sigma=0, OPinv=inverse)[0], values[:6], rtol=1e-12)
        assert len(shapes) <= most


@pytest.mark.parametrize("gap", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
def test_an_inverse_near_a_value_misses_no_light_mode(gap, unit):
    """The start is two powers of the inverse, so one mode drowns the others in it."""
    exact, masses = np.arange(1.0, 301), np.where(np.arange(300) % 3, 1e-10, 1.0) * unit
    a, m, sigma = sparse.diags(exact * masses), sparse.diags(masses), 20 + gap
    inverse = LinearOperator(a.shape, lambda x: x / ((exact - sigma) * masses), dtype=float)
    assert_allclose(riemsolve.eigsh(a, 7, m, sigma, OPinv=inverse)[0], exact[16:23], rtol=1e-12)


def test_an_inverse_that_is_not_symmetric_is_declined_at_once():
    a = (grid() + sparse.diags(np.linspace(0, 0.01, N - 1), 1)).tocsc()
    inverse, shapes = counted(splu(a).solve)
    with pytest.raises(riemsolve.FallbackWarning, match="not symmetric"):
        riemsolve.eigsh(a, 4, sigma=0, OPinv=inverse)
    assert len(shapes) == 2


@pytest.mark.parametrize("highest", [10, 100])
def test_an_inverse_leaves_nothing_of_a_singular_mass_in_the_vectors(highest):
    """Each node has a mass in one slanted direction only. A run may decline, but not return what it could not see."""
    exact = np.linspace(1, highest, 100)
    m = sparse.block_diag([np.outer(*[[np.cos(t), np.sin(t)]] * 2) for t in range(100)])
    a = (sparse.diags(exact.repeat(2) - 1) @ m + sparse.eye(200)).tocsc()
    inverse, errors = LinearOperator(a.shape, splu(a).solve), []
    for seed in range(10):
        with contextlib.suppress(riemsolve.FallbackWarning):
            values, vectors = riemsolve.eigsh(a, 8, m, sigma=0, OPinv=inverse, rng=seed)
            errors += [abs(values - exact[:8]).max() + abs(a @ vectors - m @ vectors * values).max()]
    assert len(errors) >= 5 and max(errors) < 1e-6


def test_an_operator_that_only_wraps_matrices_is_unwrapped():
    a, b = magnetic(), mass()
    one, other = aslinearoperator(a), aslinearoperator(b)
    forms = [(one.H, a.conj().T), (one.T, a.T), (2 * one - other, 2 * a - b), (LinearOperator(a.shape, a.dot), a)]
    for operator, matrix in forms:
        assert abs(_operands.unwrapped(operator) - matrix).max() == 0
    for operator in (one @ other, one + LinearOperator(a.shape, lambda x: x)):
        assert _operands.unwrapped(operator) is operator


def test_lobpcg_has_scipys_signature():
    ours, theirs = (inspect.signature(module.lobpcg).parameters for module in (riemsolve, scipy_linalg))
    assert {name: given.default for name, given in ours.items()} == {
        name: given.default for name, given in theirs.items()
    }


@pytest.mark.parametrize("form", [sparse.csr_array, lambda a: lambda x: a @ x], ids=["entries", "function"])
@pytest.mark.filterwarnings("error")
def test_lobpcg_is_right_with_its_defaults_and_from_a_misleading_start(form):
    noise, all_values = np.random.default_rng(0).standard_normal((N, 3)), grid_values()
    assert_allclose(riemsolve.lobpcg(form(grid()), noise)[0], all_values[:-4:-1], rtol=1e-10)
    modes = riemsolve.eigenpairs(grid(), 5).vectors
    assert_allclose(riemsolve.lobpcg(form(grid()), modes[:, 2:], largest=False)[0], all_values[:3], rtol=1e-10)
    assert_allclose(riemsolve.lobpcg(form(grid()), noise, Y=modes, largest=False)[0], all_values[5:8], rtol=1e-10)


def test_lobpcg_reaches_an_absolute_tolerance_with_the_callers_preconditioner():
    a, start = 1e4 * grid(), np.random.default_rng(0).standard_normal((N, 2))
    preconditioner, shapes = counted(splu(a.tocsc()).solve)
    found = riemsolve.lobpcg(lambda x: a @ x, start, mass(), preconditioner, None, 1e-9, None, False, 0, True, True)
    values, vectors, history, norms = found
    assert np.linalg.norm(a @ vectors - mass() @ vectors * values, axis=0).max() <= 1e-9
    assert shapes and (history[-1] == values).all() and norms[-1].max() <= 1e-9


def test_lobpcg_warns_of_a_tolerance_out_of_reach():
    with pytest.warns(UserWarning, match="not reaching the requested tolerance"):
        riemsolve.lobpcg(disordered(), np.ones((N, 1)), tol=1e-20)
