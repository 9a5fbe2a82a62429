"""A pytest plugin: other packages' tests run with `eigs`, `eigsh`, `lobpcg` and `svds` routed to ours."""

import functools

import pytest
import riemsolve
from riemsolve import _routing

calls = []


def counted(function):
    @functools.wraps(function)
    def call(*arguments, **keywords):
        calls.append(function.__name__)
        return function(*arguments, **keywords)

    return call


@pytest.fixture(scope="session", autouse=True)
def routed():
    _routing._stand_ins.update({name: counted(function) for name, function in _routing._stand_ins.items()})
    with riemsolve.route():
        yield
    assert calls, "no test reached riemsolve"
