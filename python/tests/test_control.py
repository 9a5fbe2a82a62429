import numpy as np
import pytest
import riemsolve
import riemsolve.pymor
import scipy.linalg
from numpy.testing import assert_allclose
from problems import by_vectors, grid, mass
from pymor.core.exceptions import AccuracyError
from pymor.models.iosys import LTIModel
from pymor.operators.constructions import LowRankOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors.bt import BTReductor, LQGBTReductor
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
from pymor.solvers.matrix_equations.equations import LyapunovEquation, RiccatiEquation
from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver
from scipy import sparse


def model(rows=50, cols=41):
    n, random = rows * cols, np.random.default_rng(3)
    return -grid(rows, cols), random.uniform(0, 1, (n, 2)), random.normal(size=(3, n)), mass(n)


class Refuses(riemsolve.pymor.LyapunovSolverLR):
    def solve(self, equation):
        raise AssertionError("the fallback ran")


def ours():
    return riemsolve.pymor.solvers().with_(
        lyapunov_lr=riemsolve.pymor.LyapunovSolverLR(fallback=Refuses()),
        riccati_lr=riemsolve.pymor.RiccatiSolverLR(fallback=Refuses()),
    )


@pytest.mark.parametrize("wrap", [lambda a: a, by_vectors])
def test_riccati_agrees_with_scipy(wrap):
    a, b, c, e = model(14, 11)
    inverse = np.linalg.inv(e.toarray())
    exact = inverse @ scipy.linalg.solve_continuous_are(inverse @ a, inverse @ b, c.T @ c, np.eye(2)) @ inverse
    found = riemsolve.riccati(wrap(a), b, c, mass=e, tol=1e-10)
    assert found.success and repr(found).startswith("a Riccati factor of rank")
    assert_allclose(found.factor @ found.factor.T, exact, atol=1e-7 * abs(exact).max())
    assert_allclose(found.feedback, b.T @ exact @ e, atol=1e-7 * abs(found.feedback).max())


def test_reduce_agrees_with_pymor():
    a, b, c, e = model()
    small, whole = riemsolve.reduce(a, b, c, mass=e, order=8), LTIModel.from_matrices(a.tocsc(), b, c, E=e.tocsc())
    assert small.success and small.order == 8 and repr(small).startswith("a model of order 8 for 2050")
    assert_allclose(small.hankel_values[:8], whole.hsv()[:8], rtol=1e-4)
    assert_allclose(small.h2_norm, whole.h2_norm(), rtol=1e-5)
    assert_allclose(small.left.T @ e @ small.right, np.eye(8), atol=1e-8)
    error = (whole - LTIModel.from_matrices(small.A, small.B, small.C)).transfer_function
    frequencies, _, errors = (samples[::10] for samples in small.response)
    sampled = np.linalg.norm(error.freq_resp(frequencies), 2, axis=(1, 2))
    assert_allclose(errors, sampled, atol=1e-3 * small.error_bound)
    assert sampled.max() <= small.error_bound


@pytest.mark.parametrize("solve", [riemsolve.reduce, riemsolve.riccati])
def test_bad_models_are_named(solve):
    a, b, c, e = model(9, 8)
    for arguments, words in [((-a, b, c), "not stable"), ((a, b[1:], c), "B is 71 × 2"), ((a, b, c[:, 1:]), "C is 3")]:
        with pytest.raises(riemsolve.Error, match=words):
            solve(*arguments, mass=e)


@pytest.mark.parametrize("reductor", [BTReductor, LQGBTReductor])
def test_pymor_reduces_alike_through_our_solvers(reductor):
    a, b, c, e = model()
    # At its default tolerance, RADI leaves an error of 3e-5 in this reduced model.
    exact = MatrixEquationSolvers(riccati_lr=RADIRiccatiSolver(radi_tol=1e-13))
    models = [LTIModel.from_matrices(a.tocsc(), b, c, E=e.tocsc(), matrix_equation_solvers=s) for s in (ours(), exact)]
    own, theirs = (reductor(m).reduce(8).transfer_function.freq_resp(np.logspace(-3, 2, 9)) for m in models)
    assert_allclose(own, theirs, atol=1e-5 * abs(theirs).max())


@pytest.mark.parametrize("trans", [False, True])
def test_a_weight_and_an_operator_without_a_matrix(trans):
    a, b, c, _ = model(14, 11)
    space, weight = NumpyMatrixOperator(a).source, np.eye(3 - trans) + 0.5
    leak = LowRankOperator(space.from_numpy(b), -np.eye(2), space.from_numpy(b))
    ports = space.from_numpy(b), space.from_numpy(c.T)
    equation = RiccatiEquation(NumpyMatrixOperator(a) + leak, None, *ports, R=weight, trans=trans)
    z, (inputs, outputs) = equation.solve_lr(ours().riccati_lr).to_numpy(), (b, c.T) if trans else (c.T, b)
    exact = scipy.linalg.solve_continuous_are(a - b @ b.T, inputs, outputs @ outputs.T, weight)
    assert_allclose(z @ z.T, exact, atol=1e-7 * abs(exact).max())


def test_other_equations_go_to_pymor_or_raise():
    a, b, c, _ = model(14, 11)
    windy = NumpyMatrixOperator((a + 0.3 * sparse.triu(a, 1) - sparse.eye_array(154)).tocsc())
    sources, outputs, solvers = windy.source.from_numpy(b), windy.source.from_numpy(c.T), riemsolve.pymor.solvers()
    for equation, solver in [
        (LyapunovEquation(windy, None, sources), solvers.lyapunov_lr),
        (RiccatiEquation(windy, None, sources, outputs), solvers.riccati_lr),
    ]:
        z, exact = equation.solve_lr(solver).to_numpy(), equation.solve()
        assert_allclose(z @ z.T, exact, atol=1e-7 * abs(exact).max())
    with pytest.raises(ValueError, match="not stable"):
        LyapunovEquation(NumpyMatrixOperator(-a), None, sources).solve_lr(solvers.lyapunov_lr)
    hurried = riemsolve.pymor.LyapunovSolverLR(options={"max_iterations": 1})
    with pytest.raises(AccuracyError, match="iteration_limit"):
        LyapunovEquation(NumpyMatrixOperator(a), None, sources).solve_lr(hurried)
