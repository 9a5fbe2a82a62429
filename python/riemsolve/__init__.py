"""Eigenpairs, singular triplets and low-rank Lyapunov solutions of huge sparse problems.

`eigsh` and `svds` take the place of SciPy's, and `route` puts them there for other packages.
`eigenpairs`, `count`, `singular_triplets` and `lyapunov` reach every option, and return error bounds.
"""

from importlib.metadata import version

from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ._core import Error, Prepared
from ._eigsh import eigsh
from ._native import count, eigenpairs, lyapunov, prepare, prepare_lyapunov, singular_triplets
from ._options import Options
from ._progress import progress_bar
from ._results import Eigenpairs, LyapunovFactor, Progress, SingularTriplets
from ._routing import FallbackWarning, route
from ._svds import svds

__version__ = version("riemsolve")
__all__ = [
    "ArpackError",
    "ArpackNoConvergence",
    "Eigenpairs",
    "Error",
    "FallbackWarning",
    "LyapunovFactor",
    "Options",
    "Prepared",
    "Progress",
    "SingularTriplets",
    "count",
    "eigenpairs",
    "eigsh",
    "lyapunov",
    "prepare",
    "prepare_lyapunov",
    "progress_bar",
    "route",
    "singular_triplets",
    "svds",
]
