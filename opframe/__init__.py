"""Learn a subspace and a convex hull of operators, and solve blind inverse problems with them."""

from opframe._errors import OpframeWarning

__all__ = ["OpframeWarning"]
