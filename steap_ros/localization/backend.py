"""The CPU backend that sums the normal equations of ICP. `cuda/sums.py` has the GPU's."""

from collections.abc import Iterable

from steap_ros.arrays import FloatArray
from steap_ros.localization.sums import planar_sums, spatial_sums
from steap_ros.mapping.fields.distance_field import DistanceField
from steap_ros.mapping.grid import Region


class IcpBackend:
    """Sums the normal equations of point-to-field ICP. `sums.py` explains the arguments."""

    def field_changed(self, field: DistanceField, regions: Iterable[Region]) -> None:
        """Call this when a field has changed in place, since a backend may keep a copy of it."""

    def planar_sums(
        self,
        field: DistanceField,
        origin_base: FloatArray,
        points_base: FloatArray,
        variances: FloatArray,
        T_map_base: FloatArray,
        loss_scale: float,
    ) -> FloatArray:
        """The (5, 3) packed normal equations for a step in x, y and yaw."""
        return planar_sums(field, origin_base, points_base, variances, T_map_base, loss_scale)

    def spatial_sums(
        self,
        field: DistanceField,
        points_sensor: FloatArray,
        variances: FloatArray,
        T_map_sensor: FloatArray,
        loss_scale: float,
    ) -> FloatArray:
        """The (8, 6) packed normal equations for a step in six degrees of freedom."""
        return spatial_sums(field, points_sensor, variances, T_map_sensor, loss_scale)


CPU = IcpBackend()
