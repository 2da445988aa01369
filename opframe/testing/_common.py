"""What the contract checks share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from opframe._errors import ConvergenceWarning, PluginError
from opframe._registry import Resolved
from opframe._types import Array, Shape


def expect(condition: object, plugin: Resolved, otherwise: str) -> None:
    if not condition:
        raise AssertionError(f"{plugin.label} {otherwise}")


def is_close(actual: Array, expected: Array, tol: float) -> bool:
    same_shape = np.shape(actual) == np.shape(expected)
    return same_shape and bool(np.linalg.norm(actual - expected) <= tol * np.linalg.norm(expected))


def random_array(rng: np.random.Generator, shape: Shape, dtype: Any) -> Array:
    values = rng.standard_normal((2, *shape))
    return (values[0] + 1j * values[1] if np.dtype(dtype).kind == "c" else values[0]).astype(dtype)


@contextmanager
def contract() -> Iterator[None]:
    """Report what opframe's own checks find as failed assertions."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            yield
        except PluginError as error:
            raise AssertionError(str(error)) from error
