"""The page's controls. A click on the floor only picks a goal; it takes a button to send it."""

import html
import math
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.nodes.viewer.scene import PATH_STYLES, Scene
from steap_ros.nodes.viewer.server import LocalServer

StatusLines = dict[str, str]  # each line's text, under its title

# How far a click's unit ray must point down. A more level one meets the floor too far away to aim.
_MIN_RAY_DESCENT = 0.05


class Panel:
    """The buttons, the heading's slider, the legend and the status lines.

    viser's thread only queues what the user does, and `update` acts on it in the node's thread.
    """

    def __init__(
        self,
        server: LocalServer,
        scene: Scene,
        send_goal: Callable[[FloatArray], None],
        cancel_goal: Callable[[], None],
    ) -> None:
        self._server = server
        self._scene = scene
        self._send_goal = send_goal
        self._events: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._picked_pose: FloatArray | None = None  # x, y and yaw in the map frame

        gui = server.gui
        self._hint = gui.add_html("")
        self._heading = gui.add_slider("Heading, °", min=-180, max=180, step=5, initial_value=0)
        self._send_button = gui.add_button("Send goal")
        self._heading.on_update(self._queued(self._on_heading))
        self._send_button.on_click(self._queued(self._on_send))
        cancel_button = gui.add_button("Cancel goal", color="red")
        cancel_button.on_click(self._queued(lambda event: cancel_goal()))
        server.scene.on_click()(self._queued(self._on_scene_click))
        gui.add_html(_path_legend())
        self._status = gui.add_html("")
        self._pick(None)

    def update(self, lines: StatusLines) -> None:
        """Act on the user's queued input, and show each line that has a text after its title."""
        while not self._events.empty():
            handle_event = self._events.get()
            handle_event()
        self._status.content = "".join(
            _paragraph(f"<b>{html.escape(title)}</b>: {html.escape(text)}")
            for title, text in lines.items()
            if text
        )

    def _queued(self, handler: Callable[[Any], None]) -> Callable[[Any], Any]:
        """A callback for viser that queues `handler` for each event from a trusted client."""

        # A coroutine keeps the events in order. viser would run a plain function in a thread pool.
        async def enqueue(event: Any) -> None:
            if self._server.trusts(event.client_id):
                self._events.put(lambda: handler(event))

        return enqueue

    def _on_scene_click(self, click: Any) -> None:
        """Pick the point where the click's ray meets the floor."""
        origin = np.array(click.ray_origin)
        direction = np.array(click.ray_direction)
        if origin[2] > 0 and direction[2] < -_MIN_RAY_DESCENT:
            x, y, _ = origin - direction * origin[2] / direction[2]
            self._pick(np.array([x, y, math.radians(self._heading.value)]))

    def _on_heading(self, _: Any) -> None:
        if self._picked_pose is not None:
            self._pick(np.array([*self._picked_pose[:2], math.radians(self._heading.value)]))

    def _on_send(self, _: Any) -> None:
        if self._picked_pose is not None:
            self._send_goal(self._picked_pose)
            self._pick(None)

    def _pick(self, T_map_base: FloatArray | None) -> None:
        """Show a (3,) pose as the goal that the button would send. None clears it."""
        self._picked_pose = T_map_base
        self._send_button.disabled = T_map_base is None
        self._scene.show_goal(T_map_base)
        if T_map_base is None:
            hint = "Click the floor to pick a goal."
        else:
            hint = f"Picked {format_pose(T_map_base)}."
        self._hint.content = _paragraph(hint)


def format_pose(T_map_base: FloatArray) -> str:
    """A planar pose as text, in metres and degrees. Values after x, y and yaw are ignored."""
    x, y, yaw = T_map_base[:3]
    return f"x {x:.2f}, y {y:.2f}, {math.degrees(yaw):.0f}°"


def _path_legend() -> str:
    labels = [
        f'<b style="color:rgb{style.colour}">{name}</b>' for name, style in PATH_STYLES.items()
    ]
    return _paragraph(" ".join(labels))


def _paragraph(content: str) -> str:
    return f'<p style="margin:0.4em 0.9em;font-size:0.85em">{content}</p>'
