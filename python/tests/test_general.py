"""`eigs`, `general_eigenpairs` and `factorize`, against dense solves."""

import warnings

import numpy as np
import pytest
import riemsolve
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

N = 300


def scattered(seed, is_complex=False):
    rng = np.random.default_rng(seed)
    noise = [sparse.random_array((N, N), density=0.02, rng=rng, data_sampler=rng.standard_normal) for _ in range(2)]
    return sparse.csr_array(sparse.diags_array(np.arange(N) / 10) + noise[0] + (1j * noise[1] if is_complex else 0))


def assert_best(found, all_values, rank):
    np.testing.assert_allclose(rank(found), np.sort(rank(all_values))[: len(found)], rtol=1e-8)
    assert abs(found[:, None] - all_values).min(axis=1).max() < 1e-7


@pytest.fixture(autouse=True)
def nothing_falls_back():
    with warnings.catch_warnings():
        warnings.simplefilter("error", riemsolve.FallbackWarning)
        yield


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("kind", ["sparse", "dense", "operator"])
@pytest.mark.parametrize(
    ("arguments", "rank"),
    [
        ({}, lambda z: -abs(z)),
        ({"which": "SM"}, abs),
        ({"which": "LR"}, lambda z: -z.real),
        ({"which": "SR"}, lambda z: z.real),
        ({"sigma": 12 + 0.7j}, lambda z: abs(z - 12 - 0.7j)),
        ({"sigma": 12, "which": "LR"}, lambda z: -(1 / (z - 12)).real),
    ],
)
def test_eigs_gives_the_best_values_first(is_complex, kind, arguments, rank):
    a = scattered(0, is_complex)
    given = {"sparse": a, "dense": a.toarray(), "operator": LinearOperator(a.shape, lambda x: a @ x, dtype=a.dtype)}
    values, vectors = riemsolve.eigs(given[kind], 5, **arguments)
    assert (values.dtype, vectors.dtype, vectors.shape) == (complex, complex, (N, 5))
    assert_best(values, scipy.linalg.eigvals(a.toarray()), rank)
    assert abs(a @ vectors - vectors * values).max() < 1e-9


def test_the_callers_inverses_run():
    a, m = scattered(1), sparse.diags_array(1 + np.arange(N) / N).tocsc()
    exact = scipy.linalg.eigvals(a.toarray(), m.toarray())
    inverse, of_mass = (LinearOperator(a.shape, splu(x.tocsc()).solve, dtype=float) for x in (a - 3 * m, m))
    never = LinearOperator(a.shape, lambda x: pytest.fail("A was applied"), dtype=float)
    assert_best(riemsolve.eigs(never, 4, m, 3, OPinv=inverse)[0], exact, lambda z: abs(z - 3))
    free = LinearOperator(a.shape, lambda x: a @ x, dtype=float)
    assert_best(riemsolve.eigs(free, 4, m, Minv=of_mass)[0], exact, lambda z: -abs(z))


def test_eigs_keeps_single_precision_and_says_what_falls_short():
    assert riemsolve.eigs(scattered(2).astype("f"), 2, return_eigenvectors=False).dtype == np.complex64
    cycle = sparse.eye_array(3000, k=1) + sparse.eye_array(3000, k=-2999)
    with pytest.raises(riemsolve.ArpackNoConvergence):
        riemsolve.eigs(cycle, 3, maxiter=1)
    grcar = sum(sparse.eye_array(N, k=k) for k in range(4)) - sparse.eye_array(N, k=-1)
    with pytest.warns(riemsolve.FallbackWarning, match="four digits"):
        riemsolve.eigs(grcar, 2, sigma=1.5)


@pytest.mark.parametrize("as_operator", [False, True])
def test_left_vectors_and_condition_numbers_are_lapacks(as_operator):
    a = scattered(3, True)
    operator = LinearOperator(a.shape, lambda x: a @ x, lambda x: a.conj().T @ x, dtype=complex)
    pairs = riemsolve.general_eigenpairs(operator if as_operator else a, 4, which="leftmost", left=True)
    values, left, right = scipy.linalg.eig(a.toarray(), left=True)
    chosen = np.argsort(values.real)[:4]
    assert pairs.success and not pairs.notes and "converged" in repr(pairs)
    assert (abs(pairs.values - values[chosen]) <= pairs.errors + 1e-12).all()
    np.testing.assert_allclose(pairs.conditions, 1 / abs((left.conj() * right).sum(axis=0))[chosen], rtol=1e-4)
    np.testing.assert_allclose(abs((left[:, chosen].conj() * pairs.left).sum(axis=0)), 1, rtol=1e-6)


def test_damped_oscillators_have_their_frequencies_and_ratios():
    circular = np.arange(1.0, N + 1)
    modes = riemsolve.general_eigenpairs(sparse.diags_array(circular**2), 4, damping=0.2 * sparse.eye_array(N))
    np.testing.assert_allclose(modes.frequencies, np.array([1, 1, 2, 2]) / (2 * np.pi))
    np.testing.assert_allclose(modes.damping_ratios, [0.1, 0.1, 0.05, 0.05])
    with pytest.raises(riemsolve.Error, match="not both"):
        riemsolve.general_eigenpairs(scattered(0), 2, which="rightmost", near=1j)


@pytest.mark.parametrize("is_complex", [False, True])
def test_factors_solve_with_the_matrix_and_its_transposes(is_complex):
    a, rng = scattered(4, is_complex), np.random.default_rng(0)
    factors = riemsolve.factorize(a)
    assert factors.inertia is None
    for b in (rng.random(N), rng.random((N, 3)) + 1j, np.arange(N)):
        for trans, matrix in {"N": a, "T": a.T, "H": a.conj().T}.items():
            x = factors.solve(b, trans)
            assert x.shape == b.shape and x.dtype == np.result_type(a.dtype, b.dtype)
            np.testing.assert_allclose(matrix @ x, b, atol=1e-8)
    hermitian = a + a.conj().T - 9 * sparse.eye_array(N)
    negative = (np.linalg.eigvalsh(hermitian.toarray()) < 0).sum()
    assert riemsolve.factorize(hermitian).inertia == (N - negative, negative)
    with pytest.raises(riemsolve.Error, match="singular"):
        riemsolve.factorize(np.ones((3, 3)))
    with pytest.raises(riemsolve.Error, match="rows"):
        factors.solve(np.ones(N + 1))
