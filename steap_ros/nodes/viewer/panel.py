"""The page's controls. A click on the floor only picks a goal; it takes a button to send it."""

import html
import math
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.nodes.viewer.scene import PATHS, Scene
from steap_ros.nodes.viewer.server import LocalServer

_MIN_DIP = 0.05  # A ray that is more level than this meets the floor too far away to aim.


class Panel:
    """viser's thread only queues what the user does, and `update` acts on it in the node's."""

    def __init__(
        self,
        server: LocalServer,
        scene: Scene,
        send: Callable[[FloatArray], None],
        cancel: Callable[[], None],
    ) -> None:
        self._server, self._scene, self._send, gui = server, scene, send, server.gui
        self._events: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._picked: FloatArray | None = None  # T_map_base
        self._hint = gui.add_html("")
        self._heading = gui.add_slider("Heading, °", min=-180, max=180, step=5, initial_value=0)
        self._send_button = gui.add_button("Send goal")
        self._heading.on_update(self._queued(self._turn))
        self._send_button.on_click(self._queued(self._confirm))
        gui.add_button("Cancel goal", color="red").on_click(self._queued(lambda event: cancel()))
        server.scene.on_click()(self._queued(self._pick))
        gui.add_html(
            _paragraph(
                " ".join(f'<b style="color:rgb{rgb}">{name}</b>' for name, rgb in PATHS.items())
            )
        )
        self._status = gui.add_html("")
        self._show_pick(None)

    def update(self, lines: dict[str, str]) -> None:
        """Act on the user's clicks, and show each line after its title."""
        while not self._events.empty():
            self._events.get()()
        self._status.content = "".join(
            _paragraph(f"<b>{html.escape(title)}</b>: {html.escape(text)}")
            for title, text in lines.items()
            if text
        )

    def _queued(self, act: Callable[[Any], None]) -> Callable[[Any], Any]:
        async def receive(
            event: Any,
        ) -> None:  # A coroutine keeps the events in order; a function runs in a pool.
            if self._server.trusts(event.client_id):
                self._events.put(lambda: act(event))

        return receive

    def _pick(self, click: Any) -> None:
        origin, direction = np.array(click.ray_origin), np.array(click.ray_direction)
        if origin[2] > 0 and direction[2] < -_MIN_DIP:
            x, y, _ = origin - direction * origin[2] / direction[2]
            self._show_pick(np.array([x, y, math.radians(self._heading.value)]))

    def _turn(self, _: Any) -> None:
        if self._picked is not None:
            self._show_pick(np.array([*self._picked[:2], math.radians(self._heading.value)]))

    def _confirm(self, _: Any) -> None:
        if self._picked is not None:
            self._send(self._picked)
            self._show_pick(None)

    def _show_pick(self, T_map_base: FloatArray | None) -> None:
        self._picked, self._send_button.disabled = T_map_base, T_map_base is None
        self._scene.show_goal(T_map_base)
        text = (
            "Click the floor to pick a goal."
            if T_map_base is None
            else f"Picked {pose_text(T_map_base)}."
        )
        self._hint.content = _paragraph(text)


def pose_text(T_map_base: FloatArray) -> str:
    return f"x {T_map_base[0]:.2f}, y {T_map_base[1]:.2f}, {math.degrees(T_map_base[2]):.0f}°"


def _paragraph(content: str) -> str:
    return f'<p style="margin:0.4em 0.9em;font-size:0.85em">{content}</p>'
