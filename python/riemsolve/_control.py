"""Feedback and reduction for E x′ = A x + B u, y = C x."""

from typing import Any, Unpack

import numpy as np

from . import _core
from ._operands import Matrix, block, square
from ._options import Options, request
from ._results import ReducedModel, Response, RiccatiFactor, run_fields


def riccati(
    A: Matrix, B: Any, C: Any, *, mass: Matrix = None, max_rank: int | None = None, **options: Unpack[Options]
) -> RiccatiFactor:
    """A thin factor of the X with A X E + E X A − E X B Bᵀ X E + CᵀC = 0, and the feedback Bᵀ X E.

    A is symmetric and negative definite, E = `mass` is symmetric and positive definite, B is n × m and C is p × n.
    """
    with request(a := square(A, "A"), options, mass=mass, max_rank=max_rank) as given:
        result = _core.riccati(a, block(B), block(C), given)
    blocks: dict[str, Any] = {name: np.asarray(result[name]) for name in ("factor", "feedback")}
    return RiccatiFactor(**run_fields(result) | blocks, residual=result["residual"])


def reduce(
    A: Matrix,
    B: Any,
    C: Any,
    *,
    mass: Matrix = None,
    order: int | None = None,
    error: float | None = None,
    **options: Unpack[Options],
) -> ReducedModel:
    """A small stable model with a bound on its error, by balanced truncation. The matrices are those of `riccati`.

    Give its `order`, or the `error` in the H∞ norm relative to the first Hankel value, which is 1e-4 by default.
    """
    with request(a := square(A, "A"), options, mass=mass, order=order, error=error) as given:
        result = _core.reduce(a, block(B), block(C), given)
    names = "A", "B", "C", "right", "left"
    blocks: dict[str, Any] = dict(zip(names, map(np.asarray, result["blocks"]), strict=True))
    return ReducedModel(
        **run_fields(result) | blocks,
        hankel_values=np.array(result["hankel_values"], float),
        error_bound=result["error_bound"],
        h2_norm=result["h2_norm"],
        response=Response(*np.array(result["response"]).T),
    )
