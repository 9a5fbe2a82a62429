"""Eigenpairs, singular triplets and low-rank Lyapunov solutions of huge sparse problems.

`eigs`, `eigsh`, `lobpcg` and `svds` take the place of SciPy's, and `route` puts them there for other packages.
`eigenpairs`, `general_eigenpairs`, `count`, `singular_triplets`, `lyapunov`, `riccati` and `reduce` reach every option.
"""

from importlib.metadata import version

from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ._control import reduce, riccati
from ._core import Error, Prepared
from ._eigs import eigs
from ._eigsh import eigsh
from ._factorization import Factorization, factorize
from ._files import laplacian, read_block, read_matrix, read_pencil
from ._general import GeneralEigenpairs, general_eigenpairs
from ._lobpcg import lobpcg
from ._native import count, eigenpairs, lyapunov, prepare, prepare_lyapunov, singular_triplets
from ._options import Options
from ._progress import progress_bar
from ._results import (
    Eigenpairs,
    LyapunovFactor,
    Note,
    Progress,
    ReducedModel,
    Response,
    RiccatiFactor,
    SingularTriplets,
)
from ._routing import FallbackWarning, route
from ._svds import svds
from ._sweep import Sweep

__version__ = version("riemsolve")
__all__ = [
    "ArpackError",
    "ArpackNoConvergence",
    "Eigenpairs",
    "Error",
    "Factorization",
    "FallbackWarning",
    "GeneralEigenpairs",
    "LyapunovFactor",
    "Note",
    "Options",
    "Prepared",
    "Progress",
    "ReducedModel",
    "Response",
    "RiccatiFactor",
    "SingularTriplets",
    "Sweep",
    "count",
    "eigenpairs",
    "eigs",
    "eigsh",
    "factorize",
    "general_eigenpairs",
    "laplacian",
    "lobpcg",
    "lyapunov",
    "prepare",
    "prepare_lyapunov",
    "progress_bar",
    "read_block",
    "read_matrix",
    "read_pencil",
    "reduce",
    "riccati",
    "route",
    "singular_triplets",
    "svds",
]
