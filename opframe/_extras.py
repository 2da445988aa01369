"""Lazy imports of optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} is needed here and could not be imported ({error}); install opframe's "
            f"'{extra}' extra, from a checkout with: pip install '.[{extra}]'"
        ) from error
