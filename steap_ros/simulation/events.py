"""A scenario's timed events: solids and zones that come and go, pushes, and sensor dropouts."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import Schema, format_choices
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import Box, Coordinate, Cylinder, Sphere, World
from steap_ros.messages.scene import SceneChange
from steap_ros.zones.site import Name, Polygon
from steap_ros.zones.zone import Zone, ZoneChange

# Each kind of event, and the other keys that it needs besides `at`.
_REQUIRED_KEYS = {
    "box": (),
    "cylinder": (),
    "sphere": (),
    "move": ("to", "speed"),
    "remove": (),
    "push": ("seconds",),
    "gap": ("seconds",),
    "zone": (),
    "remove_zone": (),
}
_Speed = Annotated[float, Field(ge=-10, le=10)]  # m/s or rad/s


class NamedPolygon(Polygon):
    """A zone that an event adds."""

    name: Name


class Event(Schema):
    """One line of a scenario's `events`."""

    at: Annotated[float, Field(ge=0)]  # seconds from when the goal is given
    # A solid appears.
    box: Box | None = None
    cylinder: Cylinder | None = None
    sphere: Sphere | None = None
    # The solid of this name moves straight `to` an x and a y, at `speed` in m/s.
    move: str | None = None
    to: tuple[Coordinate, Coordinate] | None = None
    speed: Annotated[float, Field(ge=0.001, le=10)] | None = None
    # The solid of this name vanishes.
    remove: str | None = None
    # For `seconds`, the base gets a twist that its wheels do not notice, or sensors fall silent.
    push: tuple[_Speed, _Speed, _Speed] | None = None
    gap: Literal["laser", "depth"] | None = None
    seconds: Annotated[float, Field(gt=0)] | None = None
    # A zone appears in place of any of its name, or the zone of this name vanishes.
    zone: NamedPolygon | None = None
    remove_zone: Name | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> "Event":
        given = {name for name, value in self if value is not None} - {"at"}
        kinds = [kind for kind in _REQUIRED_KEYS if kind in given]
        if len(kinds) != 1:
            raise ValueError(f"an event has exactly one of {', '.join(_REQUIRED_KEYS)}")
        kind = kinds[0]
        if given != {kind, *_REQUIRED_KEYS[kind]}:
            keys = " and ".join(("at", *_REQUIRED_KEYS[kind]))
            raise ValueError(f"'{kind}' goes with {keys}, and with no other key")
        return self

    def is_active(self, time: float) -> bool:
        """Whether a push or a gap is going on at `time`."""
        return self.at <= time < self.at + (self.seconds or 0)


@dataclass(eq=False)
class DynamicSolid:
    """A solid that exists from the time `since` to the time `until`, and may move meanwhile."""

    shape: Shape
    since: float
    until: float = math.inf
    known_as: str = ""  # its name in the planner's scene, if the planner is told of it
    path: FloatArray = field(init=False)  # (N, 3) t, x, y; its centre runs straight between these

    def __post_init__(self) -> None:
        self.path = np.array([[self.since, *self.shape.T_parent_shape[:2, 3]]])

    def exists_at(self, time: float) -> bool:
        return self.since <= time < self.until

    def position(self, time: float) -> FloatArray:
        """The (3,) position of its centre."""
        times, xs, ys = self.path.T
        z = self.shape.T_parent_shape[2, 3]
        return np.array([np.interp(time, times, xs), np.interp(time, times, ys), z])

    def start_moving(self, time: float, target: tuple[float, float], speed: float) -> None:
        """From `time` on, go straight to the `target` at `speed`, in place of any earlier move."""
        origin = self.position(time)[:2]
        arrival = time + math.dist(origin, target) / speed
        past = self.path[self.path[:, 0] < time]
        self.path = np.vstack([past, [time, *origin], [arrival, *target]])


class ZoneTimeline:
    """The zones at any time. Raises `InputError` for an impossible event.

    The planner has those of the `site` already, and is told of the scenario's `own`.
    """

    def __init__(
        self, site: Mapping[str, Zone], own: Mapping[str, Zone], events: Sequence[Event]
    ) -> None:
        zones = ZoneChange(add=own).applied_to(site)
        self._history = [(-math.inf, site), (0.0, zones)]
        for index, event in sorted(enumerate(events), key=lambda numbered: numbered[1].at):
            added = {event.zone.name: event.zone.zone} if event.zone else {}
            if change := ZoneChange([event.remove_zone] if event.remove_zone else [], added):
                try:
                    zones = change.applied_to(zones)
                except InputError as error:
                    raise InputError(f"events.{index}: {error}") from None
                self._history.append((event.at, zones))

    @property
    def all_zones(self) -> list[Zone]:
        """Each zone that there is at some time."""
        return list(dict.fromkeys(zone for _, zones in self._history for zone in zones.values()))

    def at(self, time: float) -> Mapping[str, Zone]:
        return self._history[bisect.bisect(self._history, time, key=lambda row: row[0]) - 1][1]

    def change(self, start: float, end: float) -> ZoneChange:
        """What leads from the zones at the time `start` to those at `end`."""
        before, after = self.at(start), self.at(end)
        added = {name: zone for name, zone in after.items() if before.get(name) is not zone}
        return ZoneChange([name for name in before if name not in after], added)


class Timeline:
    """The effect of a scenario's events at any time. Raises `InputError` for an impossible event.

    `solids` holds the world's named solids, and then those that events add.
    """

    def __init__(self, world: World, events: Sequence[Event]) -> None:
        self._lasting_events = [event for event in events if event.seconds]
        present = {
            name: DynamicSolid(shape, 0.0, known_as=name if name in world.known_shapes else "")
            for name, shape in world.named_shapes.items()
        }
        self.solids = list(present.values())
        # No event can refer to a known object without a name.
        self._always_known = {
            name: shape for name, shape in world.known_shapes.items() if name not in present
        }
        numbered_events = sorted(enumerate(events), key=lambda numbered: numbered[1].at)
        for index, event in numbered_events:
            self._apply(index, event, present)

    def scene_change(self, start: float, end: float) -> SceneChange:
        """The known objects that appear and vanish after the time `start`, and up to `end`.

        From a `start` of -inf, that includes those that are there from the beginning.
        """
        known = [solid for solid in self.solids if solid.known_as]
        added = {
            solid.known_as: solid.shape
            for solid in known
            if solid.since > start and solid.exists_at(end)
        }
        removed = [
            solid.known_as for solid in known if solid.exists_at(start) and solid.until <= end
        ]
        if math.isinf(start):
            added |= self._always_known
        return SceneChange(removed, added)

    def push(self, time: float) -> FloatArray:
        """The (3,) twist that is forced on the base."""
        twist = np.zeros(3)
        for event in self._lasting_events:
            if event.push and event.is_active(time):
                twist += event.push
        return twist

    def is_silent(self, kind: str, time: float) -> bool:
        """Whether sensors of this kind give no readings."""
        return any(event.gap == kind and event.is_active(time) for event in self._lasting_events)

    def _apply(self, index: int, event: Event, present: dict[str, DynamicSolid]) -> None:
        """Add, move or remove a solid. `present` has the named ones that exist by then."""
        if new := event.box or event.cylinder or event.sphere:
            if new.name in present:
                raise InputError(f"events.{index}: '{new.name}' is there already")
            scene_name = new.name or f"event {index}"
            solid = DynamicSolid(new.shape, event.at, known_as=scene_name if new.known else "")
            self.solids.append(solid)
            if new.name:
                present[new.name] = solid
            return

        name = event.move if event.remove is None else event.remove
        if name is None:
            return
        if name not in present:
            raise InputError(
                f"events.{index}: nothing named '{name}' is there by then; "
                f"{format_choices(name, present)}"
            )
        if event.to and event.speed:
            if present[name].known_as:
                raise InputError(f"events.{index}: '{name}' is known exactly, so it cannot move")
            present[name].start_moving(event.at, event.to, event.speed)
        else:
            present.pop(name).until = event.at
