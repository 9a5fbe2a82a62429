"""The options that the native solvers share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypedDict

import numpy as np

from . import _progress
from ._core import Prepared
from ._operands import Array, Operand, block, operand, product, square
from ._results import Progress


class Options(TypedDict, total=False):
    """Keyword arguments of every native solver.

    tol: the relative residual to reach; 1e-8, or what `reduce` needs.
    max_iterations: the most outer iterations.
    start: a warm start, such as an earlier result's vectors, with any number of columns.
    seed: of all random choices; 0. A seed gives the same bits on any number of threads.
    threads: how many to use; OMP_NUM_THREADS, or one for each core.
    memory: the bytes that the solve may take; what is free.
    callback: sees each iteration's `Progress`, and stops the run by returning True.
    progress: shows a bar on standard error.
    precond: a built-in preconditioner, instead of the automatic choice.
    preconditioner: your own. Given shifts and a block, it returns (A + shifts[j] B)⁻¹ times column j, roughly.
    reuse: one that `prepare` has built.
    unknowns_per_node, near_null, coordinates: hints for multigrid.
    inner, inner_steps, metric, omega, step: the inner solver and the parts of the Riemannian method.
    """

    tol: float
    max_iterations: int | None
    start: Any
    seed: int
    threads: int | None
    memory: float | None
    callback: Callable[[Progress], bool | None] | None
    progress: bool
    precond: Literal["auto", "multigrid", "cholesky", "jacobi", "none"]
    preconditioner: Callable[[Array, Array], Array] | None
    reuse: Prepared | None
    unknowns_per_node: int | None
    near_null: Any
    coordinates: Any
    inner: Literal["cg", "minres"]
    inner_steps: int | None
    metric: Literal["cost", "constraint", "euclidean"]
    omega: Literal["adaptive", "doubling"] | float | None
    step: Literal["subspace", "line-search"]


# The fields of the library's request that a solver's own arguments fill, and the defaults that are not None.
_OPERATORS = "mass", "quotient", "inverse"
_QUESTION = (
    "near",
    "between",
    "transformed",
    "deflate",
    "fixed",
    "gradient",
    "guess",
    "mass_share",
    "freedoms",
    "rank",
    "max_rank",
    "order",
    "error",
    *_OPERATORS,
)
_DEFAULTS = {"which": "smallest", "buckling": False, "smallest": False, "quotient_width": 0, "engine": "auto"}
_DEFAULTS |= {"participation": False, "seed": 0, "precond": "auto", "inner": "cg", "metric": "cost", "step": "subspace"}
_DEFAULTS |= {"quotient_takes_image": False}
_COUNTS = "max_iterations", "threads", "unknowns_per_node", "inner_steps", "quotient_width", "rank", "max_rank", "order"


def whole(name: str, value: Any) -> int | None:
    if value is not None and (value < 0 or int(value) != value):
        raise ValueError(f"{name} must be a whole number that is not negative, not {value}")
    return None if value is None else int(value)


def _unknowns(chosen: Any, n: int) -> list[int]:
    """From indices or a mask, as NumPy takes them."""
    indices = np.asarray([] if chosen is None else list(chosen) if isinstance(chosen, set) else chosen).ravel()
    try:
        return np.arange(n)[indices].tolist() if indices.size else []
    except IndexError as cause:
        raise ValueError(f"fixed must hold indices of the {n} unknowns, or be a mask of them: {cause}") from None


@contextmanager
def request(a: Operand, options: Options, mass_diagonal: Any = None, **question: Any) -> Iterator[dict[str, Any]]:
    """Every field of the library's request in the extension's form, for as long as its progress bar shows."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unknown options: {', '.join(sorted(unknown))}")
    given: dict[str, Any] = dict.fromkeys([*Options.__annotations__, *_QUESTION]) | _DEFAULTS | dict(options) | question
    given |= {name: whole(name, given[name]) for name in ("seed", "memory", *_COUNTS)}
    for name in _OPERATORS:
        if given[name] is not None:
            given[name] = square(given[name], name, mass_diagonal if name == "mass" else None)
    if given["gradient"] is not None:
        given["gradient"] = operand(given["gradient"])
    is_complex = a.is_complex or (given["mass"] is not None and given["mass"].is_complex)
    given |= {name: block(given[name], is_complex) for name in ("start", "guess", "near_null", "deflate")}
    given["fixed"] = _unknowns(given["fixed"], a.shape[0])
    given |= {"coordinates": block(given["coordinates"]), "threads": given["threads"] or 0}
    given["preconditioner"] = given["preconditioner"] and product(given["preconditioner"], is_complex)
    callback, shown = given["callback"], options.get("progress", _progress.wanted.get())

    def observe(step: tuple[Any, ...]) -> Any:
        if shown:
            _progress.draw(Progress(*step), given["tol"] or 1e-8)
        return callback and callback(Progress(*step))

    try:
        yield given | {"observer": observe if callback or shown else None}
    finally:
        if shown:
            _progress.close()
