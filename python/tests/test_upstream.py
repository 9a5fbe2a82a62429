"""The tests of SciPy, scikit-learn and networkx, from the installed packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

# The first tests a private function. The others check the iterates or the printing: see docs/python.md.
NOT_FOR_OUR_LOBPCG = ["test_b_orthonormalize", "test_maxit", "test_verbosity", "test_inplace_warning"]
NOT_FOR_OUR_LOBPCG += ["test_nonhermitian_warning", "test_fiedler_small_8"]
# These demand that ARPACK fails to converge, on matrices of 30 rows. We solve them.
NOT_FOR_OUR_ARPACK = ["no_convergence"]
SUITES = {
    "scipy.sparse.linalg._eigen.arpack.tests.test_arpack": " and ".join(f"not {name}" for name in NOT_FOR_OUR_ARPACK),
    "scipy.sparse.linalg._eigen.lobpcg.tests.test_lobpcg": " and ".join(f"not {name}" for name in NOT_FOR_OUR_LOBPCG),
    "sklearn.manifold.tests.test_spectral_embedding": "",
    # That one demands the failure of SuperLU, under ARPACK, at a shift that is an eigenvalue. We return the pairs.
    "sklearn.manifold.tests.test_locally_linear": "not test_singular_matrix",
    "sklearn.decomposition.tests.test_kernel_pca": "",
    "sklearn.decomposition.tests.test_truncated_svd": "",
    "networkx.algorithms.centrality.tests.test_eigenvector_centrality": "",
    "networkx.linalg.tests.test_algebraic_connectivity": "",
}


@pytest.mark.parametrize(("module", "selection"), SUITES.items(), ids=SUITES)
def test_a_suite_passes_when_routed(module, selection, tmp_path):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        "-p",
        "routed",
        "-p",
        "no:cacheprovider",
        "--pyargs",
        module,
        "-k",
        selection,
    ]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
    print(run.stdout.splitlines()[-1])
