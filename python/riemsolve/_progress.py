"""A progress bar on standard error."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ._results import Progress

_WIDTH = 30
wanted: ContextVar[bool] = ContextVar("riemsolve_progress", default=False)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Shows a bar for every solve in this context, `eigsh` and `svds` included."""
    token = wanted.set(True)
    try:
        yield
    finally:
        wanted.reset(token)


def draw(progress: Progress, tolerance: float) -> None:
    """The bar is the residual's way down to the tolerance, on a log scale."""
    share = math.log(max(progress.residual, tolerance)) / math.log(tolerance) if progress.residual < 1 else 0
    bar = "#" * round(_WIDTH * share)
    print(
        f"\r[{bar:<{_WIDTH}}] iteration {progress.iteration}, residual {progress.residual:.1e} ",
        end="",
        file=sys.stderr,
        flush=True,
    )


def close() -> None:
    print(file=sys.stderr)
