"""`eigsh` beside SciPy's. Any fallback to SciPy is an error here, unless a test expects it."""

import inspect

import numpy as np
import pytest
import riemsolve
import scipy.sparse.linalg as scipy_linalg
from numpy.testing import assert_allclose, assert_array_equal
from problems import by_vectors, check_pairs, disordered, grid, grid_values, line, magnetic, mass
from riemsolve import FallbackWarning, eigsh
from scipy import sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, aslinearoperator, splu

N = 2050


def agree(a, k=5, *, given=None, rtol=1e-9, **arguments):
    """The values, their order and the types are SciPy's."""
    theirs = scipy_linalg.eigsh(a, k, **arguments, v0=np.cos(np.arange(N) ** 2))
    ours = eigsh(a if given is None else given, k, **arguments)
    if not arguments.get("return_eigenvectors", True):
        ours, theirs = [ours], [theirs]
    assert [(part.dtype, part.shape) for part in ours] == [(part.dtype, part.shape) for part in theirs]
    # ARPACK's complex routine leaves the values around a shift in no fixed order.
    order = np.sort if np.iscomplexobj(a) and "sigma" in arguments else np.asarray
    assert_allclose(order(ours[0]), order(theirs[0]), rtol=rtol)
    return ours


def inverse(matrix):
    return LinearOperator(matrix.shape, matvec=splu(sparse.csc_array(matrix)).solve, dtype=matrix.dtype)


def test_the_signature_is_scipys():
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(f).parameters.values()] for f in (eigsh, scipy_linalg.eigsh)
    )
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize("vectors", [True, False])
@pytest.mark.parametrize("m", [None, mass()], ids=["standard", "general"])
@pytest.mark.parametrize("which", ["LM", "LA", "SA", "BE"])
def test_the_ends(which, m, vectors):
    found = agree(disordered(), M=m, which=which, return_eigenvectors=vectors)
    if vectors:
        check_pairs(disordered(), m, *found, tolerance=1e-12)


@pytest.mark.parametrize("vectors", [True, False])
def test_the_smallest_magnitudes(vectors):
    agree(grid(), which="SM", return_eigenvectors=vectors)
    exact = grid_values() - 1
    found = eigsh(grid() - sparse.eye_array(N), 5, which="SM", return_eigenvectors=vectors)
    assert_allclose(np.sort(found[0] if vectors else found), np.sort(exact[np.argsort(abs(exact))[:5]]), atol=1e-13)


@pytest.mark.parametrize("vectors", [True, False])
@pytest.mark.parametrize("which", ["LM", "LA", "SA", "BE"])
@pytest.mark.parametrize("mode", ["normal", "buckling", "cayley"])
def test_shifts(mode, which, vectors):
    found = agree(grid(), M=mass(), sigma=0.7, mode=mode, which=which, return_eigenvectors=vectors)
    if vectors:
        check_pairs(grid(), mass(), *found, inner=grid() if mode == "buckling" else None)


def test_buckling_with_an_indefinite_matrix():
    """The values are 70 times σ, and the transform costs their residuals as much."""
    check_pairs(grid(), disordered(), *agree(grid(), M=disordered(), sigma=0.01, mode="buckling"), 1e-9, inner=grid())


def test_the_furthest_from_a_shift():
    exact = grid_values()
    assert_allclose(eigsh(grid(), 4, sigma=1.0, which="SM")[0], exact[-4:], rtol=1e-13)


@pytest.mark.parametrize("sigma", [0, -0.01, -5, 9])
def test_a_shift_outside_reaches_an_end(sigma):
    values, vectors = eigsh(grid(), 8, sigma=sigma)
    assert_allclose(values, grid_values()[-8:] if sigma > 0 else grid_values()[:8], rtol=1e-12)
    check_pairs(grid(), None, values, vectors, 1e-12)


def test_a_shift_on_an_eigenvalue_and_repeated_values():
    a = sparse.block_diag([grid(30, 30)] * 3, format="csr")
    values, vectors = eigsh(a, 6, sigma=grid_values(30, 30)[1])
    assert_allclose(values, grid_values(30, 30)[1], rtol=1e-12)
    check_pairs(a, None, values, vectors)


@pytest.mark.parametrize("mode", ["normal", "buckling", "cayley"])
@pytest.mark.parametrize("which", ["LM", "SA"])
def test_opinv_with_each_mode(mode, which):
    agree(grid(), M=mass(), sigma=0.7, mode=mode, which=which, OPinv=inverse(grid() - 0.7 * mass()))


@pytest.mark.parametrize("n", [30, N])
def test_opinv_is_used_when_a_is_empty(n):
    a, m = line(n).tocsr(), mass(n)
    expected = scipy_linalg.eigsh(a, 4, m, sigma=-0.1)[0]
    values, vectors = eigsh(sparse.csr_array((n, n)), 4, m, sigma=-0.1, OPinv=inverse(a + 0.1 * m))
    assert_allclose(values, expected, atol=1e-12)
    check_pairs(a, m, values, vectors)


def test_minv_and_operators():
    a, m = disordered(), mass()
    check_pairs(a, m, *agree(by_vectors(a), M=by_vectors(m), Minv=inverse(m), which="LA"))
    check_pairs(a, m, *agree(by_vectors(a), M=m, which="SA"))
    check_pairs(a, m, *agree(a, M=by_vectors(m), which="SA", rtol=1e-7))


def test_a_shift_with_an_operator():
    assert_allclose(eigsh(by_vectors(grid()), 3, sigma=-0.1)[0], grid_values()[:3], rtol=1e-11)


def wide_indices(a):
    a = a.copy()
    a.indices, a.indptr = a.indices.astype(np.int64), a.indptr.astype(np.int64)
    return a


def unsorted_and_repeated(a):
    """Each entry in two halves, and each row backwards."""
    order = np.concatenate([np.arange(a.indptr[i], a.indptr[i + 1])[::-1] for i in range(N)]).repeat(2)
    return sparse.csr_matrix((a.data[order] / 2, a.indices[order], 2 * a.indptr), shape=a.shape)


FORMS = [sparse.csc_array, sparse.coo_matrix, sparse.lil_array, sparse.dok_matrix, sparse.bsr_array, sparse.dia_matrix]


@pytest.mark.parametrize(
    "form", [*FORMS, wide_indices, unsorted_and_repeated, aslinearoperator, by_vectors, sparse.csr_array.toarray]
)
def test_every_form_of_matrix(form):
    agree(disordered(), given=form(disordered()), which="SA")


@pytest.mark.parametrize("dtype", [float, np.float32, complex])
@pytest.mark.parametrize("arguments", [{"which": "LA"}, {"sigma": 30.0}], ids=["end", "shift"])
def test_a_full_array(dtype, arguments):
    points = np.random.default_rng(0).standard_normal((N, 3))
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(-1))
    phases = np.exp(1j * np.arange(N)) if dtype is complex else np.ones(N)
    kernel = (phases[:, None] * kernel * phases.conj()).astype(dtype)
    agree(kernel, rtol=1e-4 if dtype is np.float32 else 1e-9, **arguments)


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float32])
def test_real_types(dtype):
    values, vectors = eigsh(grid().astype(dtype), 3, sigma=0)
    assert values.dtype == vectors.dtype == (dtype if dtype is np.float32 else float)
    assert_allclose(values, grid_values()[:3], rtol=1e-6 if dtype is np.float32 else 1e-12)


@pytest.mark.parametrize("dtype", [np.complex64, complex])
@pytest.mark.parametrize("vectors", [True, False])
@pytest.mark.parametrize(
    "arguments",
    [{"which": "LM"}, {"which": "LA"}, {"which": "SA"}, {"sigma": 0.3}, {"sigma": 0.3, "M": mass()}],
    ids=str,
)
def test_complex_matrices(arguments, vectors, dtype):
    single, a = dtype is np.complex64, magnetic().astype(dtype)
    arguments = arguments | ({"M": mass().astype(dtype)} if "M" in arguments else {})
    found = agree(a, return_eigenvectors=vectors, rtol=1e-4 if single else 1e-9, **arguments)
    if vectors:
        check_pairs(a, arguments.get("M"), *found, tolerance=1e-5 if single else 1e-10)


def test_a_complex_operator():
    check_pairs(magnetic(), None, *agree(magnetic(), given=by_vectors(magnetic()), which="SA"))


@pytest.mark.parametrize(
    "arguments", [{"maxiter": 1e4}, {"maxiter": 3}, {"ncv": 40, "tol": 1e-3}, {"v0": np.ones(N), "rng": 3}], ids=str
)
def test_arpacks_limits_do_not_starve_the_run(arguments):
    assert_allclose(eigsh(grid(), 6, sigma=0, **arguments)[0], grid_values()[:6], rtol=arguments.get("tol", 1e-12))


def test_a_start_that_is_another_eigenvector_misleads_nothing():
    start = np.outer(np.sin(np.pi * np.arange(1, 42) / 42), np.sin(2 * np.pi * np.arange(1, 51) / 51)).ravel()
    assert_allclose(eigsh(grid(), 1, which="SA", v0=start)[0], grid_values()[:1], rtol=1e-12)


def test_a_generator_repeats():
    first, second = (eigsh(grid(), 3, which="SA", rng=np.random.default_rng(5))[1] for _ in range(2))
    assert_array_equal(first, second)


def test_no_convergence_brings_the_converged_pairs():
    a = sparse.block_diag([line(20000), sparse.diags_array([10.0, 20.0])], format="csr")
    with pytest.raises(ArpackNoConvergence) as caught:
        eigsh(by_vectors(a), 5, which="LA", maxiter=1)
    assert_allclose(caught.value.eigenvalues, [10, 20])
    check_pairs(a, None, caught.value.eigenvalues, caught.value.eigenvectors)


@pytest.mark.parametrize(
    "arguments",
    [
        {"k": 0},
        {"k": N},
        {"which": "LR"},
        {"ncv": 3},
        {"maxiter": 0},
        {"M": mass(9)},
        {"OPinv": grid()},
        {"Minv": grid()},
        {"sigma": 1, "Minv": grid(), "M": grid()},
        {"sigma": 1, "mode": "other"},
        {"v0": np.zeros(N)},
        {"A": grid()[:9]},
        {"A": magnetic(), "which": "BE"},
    ],
    ids=lambda arguments: ",".join(arguments),
)
@pytest.mark.filterwarnings("ignore:k >= N")
def test_bad_arguments_raise_what_scipy_raises(arguments):
    with pytest.raises((ValueError, TypeError, ArpackError)) as theirs:
        scipy_linalg.eigsh(**{"A": grid()} | arguments)
    with pytest.raises(theirs.type):
        eigsh(**{"A": grid()} | arguments)


def test_all_values_of_an_array():
    with pytest.warns(RuntimeWarning, match="k >= N"):
        assert_allclose(eigsh(np.diag([3.0, 1, 2]), 3)[0], [1, 2, 3])


def test_what_we_decline_goes_to_scipy_with_a_warning():
    a, start = disordered() + 1e-3 * sparse.triu(grid(), 1), np.ones(N)
    with pytest.warns(FallbackWarning, match="symmetric"):
        values = eigsh(a, 3, v0=start)[0]
    assert_allclose(values, scipy_linalg.eigsh(a, 3, v0=start)[0])
    assert issubclass(riemsolve.Error, ValueError)
