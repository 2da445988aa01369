"""The demo's picture, drawn with Pillow so that it needs no extra."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from opframe._atomic import atomic_path
from opframe._types import Array

_SIGNATURE = "opframe demo"
_MARGIN, _CAPTION = 8, 30


def write_picture(path: Path, panels: Mapping[str, Array]) -> None:
    """Write images of grey levels 0 to 255 side by side, under their captions."""
    height, width = next(iter(panels.values())).shape
    size = (len(panels) * (width + _MARGIN) + _MARGIN, height + _CAPTION + _MARGIN)
    sheet = Image.new("L", size, 255)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for index, (caption, image) in enumerate(panels.items()):
        left = _MARGIN + index * (width + _MARGIN)
        sheet.paste(Image.fromarray(image.round().clip(0, 255).astype(np.uint8)), (left, _CAPTION))
        pen.text((left, 6), caption, fill=0, font=font)
    tags = PngImagePlugin.PngInfo()
    tags.add_text("Software", _SIGNATURE)
    with atomic_path(path) as scratch:
        sheet.save(scratch, "PNG", pnginfo=tags)


def is_demo_picture(path: Path) -> bool:
    """Whether an earlier run of the demo wrote this file."""
    try:
        with Image.open(path) as picture:
            return picture.info.get("Software") == _SIGNATURE
    except OSError:
        return False
