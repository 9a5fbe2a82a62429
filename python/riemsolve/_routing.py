"""Between SciPy's solvers and ours, in both directions."""

import functools
import inspect
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import scipy.sparse.linalg

# In a dictionary, where `route` does not look.
_SCIPY = {name: getattr(scipy.sparse.linalg, name) for name in ("eigs", "eigsh", "lobpcg", "svds")}
_stand_ins: dict[str, Callable[..., Any]] = {}
_lock = threading.Lock()
_depth = 0


class FallbackWarning(RuntimeWarning):
    """`eigs`, `eigsh`, `lobpcg` or `svds` could not vouch for a result, or left the problem to SciPy."""


class Declined(Exception):
    """A problem that SciPy would answer, and we do not."""


class FellShort(Declined):
    """A run that did not converge."""


def fall_back(name: str, reason: Exception, *arguments: Any, checked: bool = False, **keywords: Any) -> Any:
    how = "" if checked else ", unchecked"
    warnings.warn(f"riemsolve left this problem to SciPy's {name}{how}: {reason}", FallbackWarning, stacklevel=3)
    # Older versions of SciPy have no `rng`.
    known = inspect.signature(_SCIPY[name]).parameters
    return _SCIPY[name](*arguments, **{keyword: value for keyword, value in keywords.items() if keyword in known})


def __getattr__(name: str) -> Callable[..., Any]:
    """Where `pickle` finds the wrappers. `route` would replace them if they were this module's own attributes."""
    if name not in _stand_ins:
        raise AttributeError(name)
    return _stand_ins[name]


def stands_in(function: Callable[..., Any]) -> None:
    """Registers one of ours. A wrapper is routed, so that modules which import ours by name keep it."""

    @functools.wraps(function)
    def routed(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **keywords)

    routed.__module__ = __name__
    _stand_ins[function.__name__] = routed


def _replace(old: dict[str, Any], new: dict[str, Any]) -> None:
    replacements = {id(old[name]): new[name] for name in old}
    for module in list(sys.modules.values()):
        names = getattr(module, "__dict__", None)
        for name, value in list(names.items()) if isinstance(names, dict) else ():
            if id(value) in replacements:
                setattr(module, name, replacements[id(value)])


@contextmanager
def route() -> Iterator[None]:
    """Sends calls of SciPy's `eigs`, `eigsh`, `lobpcg` and `svds` to ours, also in modules that have already imported them.

    It holds for the whole process, until the last such context ends.

    >>> with riemsolve.route():
    ...     points = sklearn.manifold.SpectralEmbedding().fit_transform(data)
    """
    global _depth
    with _lock:
        _depth += 1
        _replace(_SCIPY, _stand_ins)
    try:
        yield
    finally:
        with _lock:
            _depth -= 1
            if _depth == 0:
                _replace(_stand_ins, _SCIPY)
