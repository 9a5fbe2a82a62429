from typing import Any

from ._operands import Operand

class Error(ValueError):
    kind: str

class Prepared: ...

def eigs(
    task: str,
    operands: tuple[Operand, Operand | None, Operand | None],
    question: dict[str, Any],
    options: dict[str, Any],
) -> Any: ...
def svd(a: Operand, k: int, options: dict[str, Any]) -> dict[str, Any]: ...
def lyapunov(
    task: str,
    operands: tuple[Operand, Operand | None],
    sources: Any,
    ranks: tuple[int | None, int | None],
    options: dict[str, Any],
) -> Any: ...
def riccati(
    operands: tuple[Operand, Operand | None], ports: tuple[Any, Any], max_rank: int | None, options: dict[str, Any]
) -> dict[str, Any]: ...
def reduce(
    operands: tuple[Operand, Operand | None],
    ports: tuple[Any, Any],
    aim: tuple[int | None, float | None],
    options: dict[str, Any],
) -> dict[str, Any]: ...
