"""The built-in hull solvers."""

from collections.abc import Iterator

from opframe._hull.fista import Fista
from opframe._hull.reference import Cvxpy
from opframe._registry import Plugin, hookimpl


@hookimpl
def opframe_hull_solvers() -> Iterator[Plugin]:
    yield Plugin("fista", Fista)
    yield Plugin("cvxpy", Cvxpy)
