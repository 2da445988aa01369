"""Representations: the contract, and the built-in ones."""

from collections.abc import Iterator

from opframe._registry import Plugin, hookimpl
from opframe._representations.convolution import KernelsAndWeights
from opframe._representations.hierarchical import SplitByLevel
from opframe._representations.low_rank import Identity


@hookimpl
def opframe_representations() -> Iterator[Plugin]:
    yield Plugin("low-rank", Identity)
    yield Plugin("product-convolution", KernelsAndWeights)
    yield Plugin("hierarchical", SplitByLevel)
