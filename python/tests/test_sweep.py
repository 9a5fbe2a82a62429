"""Series of pencils with one pattern."""

import numpy as np
import pytest
import riemsolve
from problems import by_vectors, disordered, grid, magnetic, mass
from scipy import sparse


@pytest.mark.parametrize("question", [{}, {"near": 1.0}, {"which": "largest"}, {"between": (1.0, 1.03)}])
@pytest.mark.parametrize("matrix", [disordered, magnetic])
def test_each_step_matches_a_separate_solve_and_slopes_match_differences(matrix, question):
    a, b, rate, step = matrix(), mass(), sparse.diags_array(np.linspace(0, 1, 2050)), 1e-6
    sweep = riemsolve.Sweep(4, mass=b, **question)
    for t in (0, 0.01, 0.3):
        alone = riemsolve.eigenpairs(a + t * rate, 4, mass=b, **question)
        np.testing.assert_allclose(sweep.solve(a + t * rate).values, alone.values, 1e-9)
    earlier, later = (riemsolve.eigenpairs(a + (t + way * step) * rate, 4, mass=b, **question) for way in (-0.5, 0.5))
    for given in (rate, by_vectors(rate)):
        np.testing.assert_allclose(sweep.derivatives(given), (later.values - earlier.values) / step, atol=1e-4)
    np.testing.assert_allclose(sweep.derivatives(dB=b), -alone.values, 1e-7)


def test_a_repeated_value_says_that_it_has_no_derivative():
    sweep = riemsolve.Sweep(3)
    with pytest.raises(riemsolve.Error, match="need a solve"):
        sweep.derivatives(grid(30, 30))
    sweep.solve(grid(30, 30))
    with pytest.warns(riemsolve.Note, match=r"\[1, 2\] have no derivative"):
        slopes = sweep.derivatives(sparse.diags_array(np.linspace(0, 1, 900) ** 2))
    assert np.isnan(slopes).tolist() == [False, True, True]
