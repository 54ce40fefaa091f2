"""The planner's map, with what only the planner knows: the zones, and the objects' names.

The fields are shared with the plain map and are not changed, so no zone reaches the localizer.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace

from steap_ros.arrays import FloatArray
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.zones.layers import ZoneLayers
from steap_ros.zones.zone import Zone

NO_ZONES = ZoneLayers()


@dataclass(frozen=True, eq=False)
class AnnotatedMap(Map):
    """A `Map` wherever one is taken. Its copies and its snapshots keep the annotations."""

    object_names: tuple[str, ...] = ()  # in the order of `known_objects`; empty if not known
    zones: ZoneLayers = NO_ZONES

    @classmethod
    def of(cls, world: Map) -> "AnnotatedMap":
        """The map itself, or a plain map without annotations."""
        if isinstance(world, cls):
            return world
        return cls(**{one.name: getattr(world, one.name) for one in fields(Map)})

    def with_known_objects(self, objects_map: Iterable[Shape]) -> "AnnotatedMap":
        return replace(self, known_objects=Solids.from_shapes(list(objects_map)), object_names=())

    def with_named_objects(self, objects_map: Mapping[str, Shape]) -> "AnnotatedMap":
        """The same with these known objects in place of any others."""
        named = self.with_known_objects(objects_map.values())
        return replace(named, object_names=tuple(objects_map))

    def with_zones(self, zones: Mapping[str, Zone]) -> "AnnotatedMap":
        """The same with these zones in place of any others. They must not change afterwards."""
        return replace(self, zones=ZoneLayers(zones, self.grid))

    def leaving(self, spheres_map: FloatArray) -> "AnnotatedMap":
        """The same for a robot with (S, 4) spheres, on its way out of the zones that it is in."""
        return replace(self, zones=replace(self.zones, leaving=spheres_map))


def annotate(
    world: Map, objects_map: Mapping[str, Shape], zones: Mapping[str, Zone]
) -> AnnotatedMap:
    """A map with these known objects and these zones."""
    return AnnotatedMap.of(world).with_named_objects(objects_map).with_zones(zones)
