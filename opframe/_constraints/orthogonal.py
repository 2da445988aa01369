"""No constraint but orthonormality: the fit is then a Tucker-2 decomposition."""

from opframe._constraints.view import View
from opframe._types import Array


class Orthogonal:
    """Any orthonormal vectors."""

    rotation_invariant = True

    def basis(self, view: View, rank: int) -> Array:
        return view.leading(rank)[0]
