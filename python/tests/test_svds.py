import inspect

import numpy as np
import pytest
import scipy.sparse.linalg as scipy_linalg
from numpy.testing import assert_allclose
from problems import by_vectors
from riemsolve import svds
from scipy import sparse


def tall(dtype=float):
    a = sparse.random_array((3000, 1200), density=0.005, rng=0, format="csr") * 9
    return (a + 1j * a[::-1] if np.dtype(dtype).kind == "c" else a).astype(dtype)


def check(a, found, expected, tolerance=1e-10):
    assert [(part.dtype, part.shape) for part in found] == [(part.dtype, part.shape) for part in expected]
    u, values, vh = found
    assert_allclose(values, np.sort(expected[1]), rtol=tolerance)
    assert_allclose(a @ vh.conj().T, u * values, atol=tolerance * abs(a).max())
    assert_allclose(a.conj().T @ u, vh.conj().T * values, atol=tolerance * abs(a).max())
    for gram in (u.conj().T @ u, vh @ vh.conj().T):
        assert_allclose(gram, np.eye(len(values)), atol=tolerance)


def test_the_signature_is_scipys():
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(f).parameters.values()] for f in (svds, scipy_linalg.svds)
    )
    assert ours == theirs


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("dtype", [float, complex, np.float32, np.complex64, np.int32])
@pytest.mark.parametrize(
    "form", [sparse.coo_array, by_vectors, lambda a: a.toarray()], ids=["sparse", "operator", "dense"]
)
def test_the_largest(form, dtype, wide):
    a = tall(dtype).T if wide else tall(dtype)
    check(a, svds(form(a), 4), scipy_linalg.svds(a, 4, rng=0), 1e-4 if np.dtype(dtype).char in "fF" else 1e-10)


@pytest.mark.parametrize("form", [sparse.csr_array, by_vectors])
def test_the_smallest(form):
    check(tall(), svds(form(tall()), 3, which="SM"), scipy_linalg.svds(tall(), 3, which="SM", rng=0), 1e-9)


@pytest.mark.parametrize("wanted", [False, "u", "vh"])
def test_fewer_vectors(wanted):
    ours, theirs = (solver(tall(), 3, return_singular_vectors=wanted, rng=0) for solver in (svds, scipy_linalg.svds))
    assert [np.shape(part) for part in ours] == [np.shape(part) for part in theirs]
    assert_allclose(ours[1], theirs[1])


@pytest.mark.parametrize(
    "arguments",
    [
        {"k": 0},
        {"k": 1200},
        {"which": "LA"},
        {"solver": "other"},
        {"tol": -1},
        {"v0": np.ones(3)},
        {"maxiter": 0},
        {"ncv": 2},
    ],
    ids=str,
)
def test_bad_arguments(arguments):
    for solver in (svds, scipy_linalg.svds):
        with pytest.raises(ValueError):
            solver(tall(), **arguments)
