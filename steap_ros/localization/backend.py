"""The sums of ICP on the CPU. The class in cuda/ computes the same on a GPU."""

from collections.abc import Iterable

from steap_ros.arrays import FloatArray
from steap_ros.localization.sums import planar_sums, spatial_sums
from steap_ros.mapping.fields.distance_field import Field
from steap_ros.mapping.grid import Region


class Sums:
    """As in sums.py, on a map's field of surfaces."""

    def changed(self, field: Field, regions: Iterable[Region]) -> None:
        """Must be told where a field has changed in place."""

    def planar(
        self,
        field: Field,
        origin: FloatArray,
        points: FloatArray,
        variances: FloatArray,
        pose: FloatArray,
        scale: float,
    ) -> FloatArray:
        return planar_sums(field, origin, points, variances, pose, scale)

    def spatial(
        self,
        field: Field,
        points: FloatArray,
        variances: FloatArray,
        pose: FloatArray,
        scale: float,
    ) -> FloatArray:
        return spatial_sums(field, points, variances, pose, scale)


CPU = Sums()
