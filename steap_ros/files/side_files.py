"""Names for the files that a command writes unasked, such as a picture beside its output.

Such a file never replaces one that the user has made. It gets another name instead.
"""

import itertools
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from PIL import Image

from steap_ros.files.disk import is_among
from steap_ros.files.images import open_image


def free_path(path: Path, is_ours: Callable[[Path], bool], inputs: Iterable[Path] = ()) -> Path:
    """`path`, or else the first of NAME.2.EXT, NAME.3.EXT and so on, that may be written.

    That is one that does not exist, or that `is_ours` and is none of the `inputs`.
    """
    inputs = list(inputs)
    numbered = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(2))
    return next(
        candidate
        for candidate in itertools.chain([path], numbered)
        if not os.path.lexists(candidate)
        or (candidate.is_file() and not is_among(candidate, inputs) and is_ours(candidate))
    )


def picture_beside(output: Path, command: str, inputs: Iterable[Path] = ()) -> Path:
    """Where a command may write the PNG for an output. Save it with `picture_metadata`."""

    def is_ours(path: Path) -> bool:
        try:
            with open_image(path) as image:
                return picture_metadata(command).items() <= image.info.items()
        except (OSError, Image.DecompressionBombError):
            return False

    inputs = list(inputs)
    path = output.with_suffix(".png")
    if free_path(path, is_ours, inputs) == path:
        return path
    return free_path(output.with_name(f"{output.name}.png"), is_ours, inputs)


def picture_metadata(command: str) -> dict[str, str]:
    """What tells a command's own pictures from other images."""
    return {"Software": f"steap {command}"}
