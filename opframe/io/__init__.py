"""From the files that instruments and pipelines write to images and sample operators."""

from opframe.io._beads import Beads, find_beads, operator_from_beads
from opframe.io._family import Family, read_operators
from opframe.io._image import Image, read_image, write_image
from opframe.io._positions import read_positions

__all__ = [
    "Beads",
    "Family",
    "Image",
    "find_beads",
    "operator_from_beads",
    "read_image",
    "read_operators",
    "read_positions",
    "write_image",
]
