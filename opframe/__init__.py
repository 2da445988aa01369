"""Learn a subspace and a convex hull of operators, and solve blind inverse problems with them."""

from opframe._errors import OpframeWarning
from opframe._operators.low_rank import LowRank
from opframe._operators.product_convolution import ProductConvolution
from opframe._parallel import set_workers

__all__ = ["LowRank", "OpframeWarning", "ProductConvolution", "set_workers"]
