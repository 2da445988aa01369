"""Validation of arguments. Every error names the argument and the cause."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opframe._types import Array, Shape


def is_lazy(value: object) -> bool:
    """Whether ``value`` is a chunked array (Dask, Zarr, HDF5) that is read only on demand."""
    return all(hasattr(value, name) for name in ("chunks", "shape", "dtype"))


def float_dtype(*dtypes: Any) -> np.dtype[Any]:
    """The native floating type that holds all of ``dtypes``; integers count as float64."""
    kinds = {np.dtype(dtype) for dtype in dtypes}
    floats = [kind if kind.kind in "fc" else np.dtype(np.float64) for kind in kinds]
    return np.result_type(np.float32, *floats)


def numeric(name: str, value: Any, *, keep_lazy: bool = False) -> Array:
    """``value`` as a floating array in native byte order, copied only if it has to be."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    lazy = keep_lazy and is_lazy(value)
    try:
        array = value if lazy else np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype} ({type(value).__name__})")
    dtype = float_dtype(array.dtype)
    if dtype.char not in "fdFD":
        raise TypeError(f"{name} has extended precision ({array.dtype}); cast it to 64 bits")
    return array if lazy else array.astype(dtype, copy=False)


def finite(name: str, value: ArrayLike) -> Array:
    """``value`` as a floating array without NaN or Inf."""
    array = numeric(name, value)
    if not np.isfinite(array).all():
        first = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise ValueError(f"{name} holds NaN or Inf, first at index {first}")
    return array


def real(name: str, value: ArrayLike) -> Array:
    """``value`` as a finite float64 array."""
    array = finite(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {array.dtype}")
    return array.astype(np.float64, copy=False)


def integer(name: str, value: object, minimum: int | None = 1) -> int:
    """``value`` as an int of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if minimum is not None and int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def integers(name: str, value: Any, length: int | None = None, minimum: int | None = 1) -> Shape:
    """``value`` as a tuple of ints; a lone int stands for a tuple of one."""
    entries = tuple(value) if np.iterable(value) else (value,)
    if not entries or (length is not None and len(entries) != length):
        raise ValueError(f"{name} must have {length or 'one or more'} entries, not {value!r}")
    return tuple(integer(f"each entry of {name}", entry, minimum) for entry in entries)


def positive(name: str, value: object, below: float = math.inf) -> float:
    """``value`` as a float strictly between 0 and ``below``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < below:
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise ValueError(f"{name} must be positive and {limit}, not {value}")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """``value``, which must be among ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def point_cloud(name: str, value: ArrayLike, ndim: int | None = None) -> Array:
    """``value`` as (n, d) coordinates; a flat array stands for points on a line."""
    points = real(name, value)
    if points.ndim == 1 and ndim in (None, 1):
        points = points[:, None]
    if points.ndim != 2 or points.size == 0 or ndim not in (None, points.shape[1]):
        raise ValueError(f"{name} must have shape (n, {ndim or 'd'}), not {np.shape(value)}")
    return points


def signal(name: str, value: ArrayLike, dims: Shape) -> Array:
    """``value``, of shape ``dims`` or already flat, as a finite flat array."""
    array = finite(name, value)
    if array.shape not in (tuple(dims), (math.prod(dims),)):
        raise ValueError(f"{name} must have shape {tuple(dims)} or be flat, not {array.shape}")
    return array.ravel()
