"""The pinhole model of a depth camera."""

from typing import NamedTuple


class Intrinsics(NamedTuple):
    """The focal lengths and the principal point, in pixels.

    A point (x, y, z) in the optical frame appears in column fx x / z + cx and row fy y / z + cy.
    """

    fx: float
    fy: float
    cx: float
    cy: float

    def subsampled(self, stride: int) -> "Intrinsics":
        """The intrinsics of an image of which only every `stride`-th row and column is kept."""
        return Intrinsics(self.fx / stride, self.fy / stride, self.cx / stride, self.cy / stride)
