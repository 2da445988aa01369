"""The model file. Its layout is described in docs/model-format.md."""

from opframe._storage.reader import read
from opframe._storage.writer import write

__all__ = ["read", "write"]
