"""A scenario's timed events: things that appear, move and vanish; pushes; gaps in a sensor's readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import Model, choices
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import Box, Coordinate, Cylinder, Sphere, World
from steap_ros.messages.scene import SceneChange

_NEEDS = {
    "box": (),
    "cylinder": (),
    "sphere": (),
    "move": ("to", "speed"),
    "remove": (),
    "push": ("seconds",),
    "gap": ("seconds",),
}
_Speed = Annotated[float, Field(ge=-10, le=10)]


class Event(Model):
    """One line of a scenario's `events`. `at` counts from when the goal is given."""

    at: Annotated[float, Field(ge=0)]
    box: Box | None = None
    cylinder: Cylinder | None = None
    sphere: Sphere | None = None
    move: str | None = None
    to: tuple[Coordinate, Coordinate] | None = None
    speed: Annotated[float, Field(ge=0.001, le=10)] | None = None
    remove: str | None = None
    push: tuple[_Speed, _Speed, _Speed] | None = (
        None  # a twist of the base that its wheels do not notice
    )
    gap: Literal["laser", "depth"] | None = None
    seconds: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _is_one_thing(self) -> "Event":
        given = {name for name, value in self if value is not None} - {"at"}
        kinds = [kind for kind in _NEEDS if kind in given]
        if len(kinds) != 1:
            raise ValueError(f"an event has exactly one of {', '.join(_NEEDS)}")
        if given != {kinds[0], *_NEEDS[kinds[0]]}:
            raise ValueError(
                f"'{kinds[0]}' goes with {' and '.join(('at', *_NEEDS[kinds[0]]))}, and with no other key"
            )
        return self

    def lasts_at(self, time: float) -> bool:
        return self.at <= time < self.at + (self.seconds or 0)


@dataclass(eq=False)
class Thing:
    """A solid that is there from `since` to `until`. Its centre runs straight between the rows (t, x, y) of `path`."""

    shape: Shape
    since: float
    until: float = math.inf
    known_as: str = ""  # if the planner is told of it
    path: FloatArray = field(init=False)

    def __post_init__(self) -> None:
        self.path = np.array([[self.since, *self.shape.T_parent_shape[:2, 3]]])

    def position(self, time: float) -> FloatArray:
        """(3,) of its centre."""
        x, y = (np.interp(time, self.path[:, 0], self.path[:, k]) for k in (1, 2))
        return np.array([x, y, self.shape.T_parent_shape[2, 3]])

    def set_off(self, time: float, to: tuple[float, float], speed: float) -> None:
        here = self.position(time)[:2]
        legs = [[time, *here], [time + math.dist(here, to) / speed, *to]]
        self.path = np.vstack([self.path[self.path[:, 0] < time], legs])


class Timeline:
    """What the events add up to at any time. The world's named solids are among its `things`."""

    def __init__(self, world: World, events: Sequence[Event]) -> None:
        self._lasting = [event for event in events if event.seconds]
        there = {
            name: Thing(shape, 0.0, known_as=name * (name in world.known))
            for name, shape in world.named.items()
        }
        self.things = list(there.values())
        self._always_known = {
            name: shape for name, shape in world.known.items() if name not in there
        }
        for index, event in sorted(enumerate(events), key=lambda pair: pair[1].at):
            name = event.move if event.remove is None else event.remove
            if solid := event.box or event.cylinder or event.sphere:
                if solid.name in there:
                    raise InputError(f"events.{index}: '{solid.name}' is there already")
                self.things.append(
                    Thing(
                        solid.shape,
                        event.at,
                        known_as=(solid.name or f"event {index}") * solid.known,
                    )
                )
                there |= {solid.name: self.things[-1]} if solid.name else {}
            elif name is None:
                continue
            elif name not in there:
                raise InputError(
                    f"events.{index}: nothing named '{name}' is there by then; {choices(name, there)}"
                )
            elif event.to and event.speed:
                if there[name].known_as:
                    raise InputError(
                        f"events.{index}: '{name}' is known exactly, so it cannot move"
                    )
                there[name].set_off(event.at, event.to, event.speed)
            else:
                there.pop(name).until = event.at

    def news(self, since: float, until: float) -> SceneChange:
        """The known objects that come and go after one time, and up to another. They begin to after -inf."""
        known = [thing for thing in self.things if thing.known_as]
        add = {
            thing.known_as: thing.shape
            for thing in known
            if since < thing.since <= until < thing.until
        }
        gone = [thing.known_as for thing in known if thing.since <= since < thing.until <= until]
        return SceneChange(gone, add | (self._always_known if math.isinf(since) else {}))

    def push(self, time: float) -> FloatArray:
        """(3,) the twist that is forced on the base."""
        return sum(
            (np.array(e.push) for e in self._lasting if e.push and e.lasts_at(time)), np.zeros(3)
        )

    def is_silent(self, kind: str, time: float) -> bool:
        """Whether sensors of this kind give no readings."""
        return any(event.gap == kind and event.lasts_at(time) for event in self._lasting)
