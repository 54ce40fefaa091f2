"""Open an image whose size is yet to be checked."""

import warnings
from pathlib import Path
from typing import IO

from PIL import Image


def open_image(source: Path | IO[bytes]) -> Image.Image:
    """Read an image's header, without Pillow's warning of a large one. No pixel is decoded yet."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        return Image.open(source)
