"""The viewer's node and its page, in a real browser."""

import re
import sys
import time
from contextlib import closing

import numpy as np
import pytest
import rclpy
import viser
from nav_msgs.msg import Odometry, Path
from numpy.testing import assert_allclose
from PIL import Image
from rclpy.action import ActionServer
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.task import Future
from std_srvs.srv import Trigger
from steap_msgs.action import Move
from steap_msgs.msg import DistanceField
from websockets.sync.client import connect

from helpers.browser import chromium
from helpers.ros_support import HANG, Launch
from helpers.support import box, world, write_scenario
from steap_ros import InputError
from steap_ros.cores.field_messages import WholeField
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import LATCHED, OK, SteapNode
from steap_ros.nodes.fields import write_field
from steap_ros.nodes.launch.graphs import describe
from steap_ros.nodes.viewer.meshes import obstacle_mesh
from steap_ros.nodes.viewer.server import LocalServer


class Planner(SteapNode):
    """Shows a robot and its paths in a room of 12 by 6 m, and works on a goal until that is canceled."""

    def __init__(self, namespace):
        super().__init__("planner", namespace=namespace)
        self.goals, self._ended, self._spinner = [], Future(), SingleThreadedExecutor()
        self._spinner.add_node(self)
        room = world(room=[0, 0, 12, 6], boxes=[box(6, 5.5, 2, 1)]).to_map(1.0)
        field = write_field("map", WholeField.of(room, self.now(), 1))
        self.create_publisher(DistanceField, "steap/sdf", LATCHED).publish(field)
        self._estimate = self.create_publisher(Odometry, "steap/estimate", 1)
        self._paths = [
            self.create_publisher(Path, f"steap/{n}_path", 1)
            for n in ("true", "estimated", "planned")
        ]
        self.create_timer(0.5, self._publish)
        self.create_service(Trigger, "steap/cancel", self._cancel)
        self._server = ActionServer(
            self, Move, "steap/move", self._move, callback_group=ReentrantCallbackGroup()
        )

    def _cancel(self, *_):
        if self.goals:
            self._ended.set_result(None)
        return Trigger.Response(message="canceled" if self.goals else "the planner has no goal")

    def close(self):
        self._spinner.shutdown()
        self.destroy_node()

    def status(self):
        return OK, "<ready>", {}

    def wait_for(self, pattern, read):
        deadline = time.monotonic() + HANG
        while not (found := re.search(pattern, text := read())):
            assert time.monotonic() < deadline, f"no '{pattern}' in: {text}"
            self._spinner.spin_until_future_complete(Future(), 0.3)
        return found

    def _publish(self):
        head, estimate = conversions.header(self.now(), "map"), Odometry()
        estimate.pose.pose = conversions.write_pose(np.array([1.5, 2, 0]))
        self._estimate.publish(estimate)
        for y, publisher in enumerate(self._paths, start=1):
            publisher.publish(conversions.write_path(head, np.array([[4.0, y, 0], [10, y, 0]])))
        if self.goals and self.goals[0].is_active:
            self.goals[0].publish_feedback(Move.Feedback(phase="moving", distance_left=4.6))

    async def _move(self, handle):
        self.goals.append(handle)
        await self._ended
        handle.abort()
        return Move.Result(reason="canceled", message="by the page")


@pytest.fixture
def planner(tmp_path):
    """With the viewer of the graph `sim` beside it."""
    words = (
        "viewer:=true",
        "viewer_port:=0",
        "use_sim_time:=false",
        f"scenario:={write_scenario(tmp_path)}",
    )
    if not rclpy.ok():
        rclpy.init()
    with (
        Launch(tmp_path, "sim", *words, variant="viewer") as launch,
        closing(Planner(launch.namespace)) as planner,
    ):
        yield planner
    assert launch.process.returncode == 0 and "Traceback" not in launch.log


def test_a_goal_is_picked_sent_and_canceled_in_the_browser(tmp_path, planner):
    with chromium(tmp_path / "profile") as page:
        page.open(
            planner.wait_for(r"open (http://127.0.0.1:\d+)", (tmp_path / "launch.log").read_text)[
                1
            ],
            800,
            400,
        )
        planner.wait_for(r"(?s)Robot: x 1.50, y 2.00.*Planner: <ready>", lambda: page.text)
        page.hide(".mantine-Notification-root")  # It says that there is no GPU.
        canvas = page.evaluate("document.querySelector('canvas').getBoundingClientRect().toJSON()")
        x, y = canvas["width"] / 2, canvas["height"] / 2

        def shown():
            r, g, b = np.asarray(Image.open(page.screenshot(tmp_path / "page.png")), dtype=int).T[
                :3, : int(2 * x)
            ]
            masks = {"true": g > r + 60, "estimated": r > g + 120, "planned": b > g + 60}
            masks |= {"robot": (r > g) & (g > b + 60), "map": (r < 200) & (b > r) & (b < r + 40)}
            return " ".join(name for name, mask in masks.items() if mask.sum() > 100)

        planner.wait_for("true estimated planned robot map", shown)
        assert page.evaluate(f"document.elementFromPoint({x}, {y}).tagName") == "CANVAS"
        page.stroke(
            (x, y), (x + 30, y), (x + 10, y + 10)
        )  # The camera turns about the room's centre.
        page.stroke((x, y), (x + 30, y), (x, y))
        page.press("Send goal")
        page.press("Cancel goal")
        assert "Picked" not in planner.wait_for("has no goal", lambda: page.text).string
        page.stroke((x, y))
        planner.wait_for("Picked", lambda: page.text)
        assert not planner.goals
        page.press("Send goal")
        planner.wait_for("°: moving: 4.6 m to go", lambda: page.text)
        page.press("Cancel goal")
        planner.wait_for("°: canceled: by the page", lambda: page.text)
    [goal] = planner.goals
    assert_allclose(conversions.read_pose(goal.request.base.pose), [6, 3, 0], atol=0.2)


def test_only_our_own_page_is_obeyed():
    server = LocalServer(0)
    try:
        for client, origin in enumerate(
            [server.url, "http://example.invalid", "http://127.0.0.1:1", None]
        ):
            address, protocols = server.url.replace("http", "ws"), [f"viser-v{viser.__version__}"]
            with connect(address, origin=origin, subprotocols=protocols) as connection:
                connection.recv(30)
                assert server.trusts(client) == (origin == server.url)
        with pytest.raises(InputError, match="in use"):
            describe("sim", {"viewer": "true", "viewer_port": str(server.get_port())})
    finally:
        server.stop()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "viser", None)
    with pytest.raises(InputError, match=r"pip install 'steap_ros\[viewer\]'"):
        describe("sim", {"viewer": "true"})


@pytest.mark.parametrize("layers", [1, 4])
def test_an_obstacle_is_drawn_where_it_is(layers):
    grid, occupied = (
        Grid((1, 2, 0), np.pi / 2, 0.25, (8, 6, layers)),
        np.zeros((8, 6, layers), dtype=bool),
    )
    occupied[2:6, 1:3, :2] = True
    points, triangles = obstacle_mesh(Map.from_cells(grid, occupied, np.zeros_like(occupied)))
    assert_allclose(
        [points.min(axis=0), points.max(axis=0)], [[0.25, 2.5, 0], [0.75, 3.5, 0.5]], atol=1e-9
    )
    a, b, c = points[triangles].transpose(1, 0, 2)
    assert_allclose(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2, 2.5)
