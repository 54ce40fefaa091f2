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
from helpers.ros_support import HANG_TIMEOUT, Launch
from helpers.support import box, world, write_scenario
from steap_ros import InputError
from steap_ros.cores.field_messages import WholeField
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.field_conversions import write_field
from steap_ros.nodes.common.node import OK, TRANSIENT_LOCAL_QOS, SteapNode
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.nodes.viewer.meshes import obstacle_mesh
from steap_ros.nodes.viewer.server import LocalServer


class PlannerStandIn(SteapNode):
    """A stand-in that shows a robot and its paths in a room of 12 by 6 m.

    It works on a goal until that is canceled.
    """

    def __init__(self, namespace):
        super().__init__("planner", namespace=namespace)
        self.goals = []
        self._canceled = Future()
        self._own_executor = SingleThreadedExecutor()
        self._own_executor.add_node(self)
        room = world(room=[0, 0, 12, 6], boxes=[box(6, 5.5, 2, 1)]).to_map(1.0)
        field = write_field("map", WholeField.from_map(room, self.now(), 1))
        self.create_publisher(DistanceField, "steap/sdf", TRANSIENT_LOCAL_QOS).publish(field)
        self._estimate = self.create_publisher(Odometry, "steap/estimate", 1)
        self._paths = [
            self.create_publisher(Path, f"steap/{name}_path", 1)
            for name in ("true", "estimated", "planned")
        ]
        self.create_timer(0.5, self._publish)
        self.create_service(Trigger, "steap/cancel", self._cancel)
        self._server = ActionServer(
            self, Move, "steap/move", self._move, callback_group=ReentrantCallbackGroup()
        )

    def _cancel(self, *_):
        if self.goals:
            self._canceled.set_result(None)
        return Trigger.Response(message="canceled" if self.goals else "the planner has no goal")

    def close(self):
        self._own_executor.shutdown()
        self.destroy_node()

    def status(self):
        return OK, "<ready>", {}

    def wait_for(self, pattern, read):
        """Spin until the text that `read()` returns has the pattern, and return the match."""
        deadline = time.monotonic() + HANG_TIMEOUT
        while True:
            text = read()
            if match := re.search(pattern, text):
                return match
            assert time.monotonic() < deadline, f"no '{pattern}' in: {text}"
            self._own_executor.spin_until_future_complete(Future(), 0.3)

    def _publish(self):
        header = conversions.write_header(self.now(), "map")
        estimate = Odometry()
        estimate.pose.pose = conversions.write_pose(np.array([1.5, 2, 0]))
        self._estimate.publish(estimate)
        for y, publisher in enumerate(self._paths, start=1):
            publisher.publish(conversions.write_path(header, np.array([[4.0, y, 0], [10, y, 0]])))
        if self.goals and self.goals[0].is_active:
            self.goals[0].publish_feedback(Move.Feedback(phase="moving", distance_left=4.6))

    async def _move(self, handle):
        self.goals.append(handle)
        await self._canceled
        handle.abort()
        return Move.Result(reason="canceled", message="by the page")


@pytest.fixture
def planner(tmp_path):
    """The stand-in, with the viewer of the graph `sim` running beside it."""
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
        closing(PlannerStandIn(launch.namespace)) as planner,
    ):
        yield planner
    assert launch.process.returncode == 0
    assert "Traceback" not in launch.log


def visible_objects(screenshot, canvas_width):
    """The names of the things whose colours are on the canvas, joined by spaces."""
    red, green, blue = np.asarray(Image.open(screenshot), dtype=int).T[:3, :canvas_width]
    masks = {
        "true": green > red + 60,
        "estimated": red > green + 120,
        "planned": blue > green + 60,
        "robot": (red > green) & (green > blue + 60),
        "map": (red < 200) & (blue > red) & (blue < red + 40),
    }
    return " ".join(name for name, mask in masks.items() if mask.sum() > 100)


def test_a_goal_is_picked_sent_and_canceled_in_the_browser(tmp_path, planner):
    with chromium(tmp_path / "profile") as page:
        log = tmp_path / "launch.log"
        url = planner.wait_for(r"open (http://127.0.0.1:\d+)", log.read_text)[1]
        page.open(url, width=800, height=400)
        planner.wait_for(r"(?s)Robot: x 1.50, y 2.00.*Planner: <ready>", lambda: page.text)
        page.hide(".mantine-Notification-root")  # It says that there is no GPU.

        def centre():
            """The canvas shrinks while the panel slides in, so it is measured for each use."""
            box = page.evaluate("document.querySelector('canvas').getBoundingClientRect().toJSON()")
            return box["width"] / 2, box["height"] / 2

        def shown():
            return visible_objects(page.screenshot(tmp_path / "page.png"), int(2 * centre()[0]))

        planner.wait_for("true estimated planned robot map", shown)
        x, y = centre()
        assert page.evaluate(f"document.elementFromPoint({x}, {y}).tagName") == "CANVAS"
        # A drag turns the camera about the room's centre, and picks no goal.
        page.drag((x, y), (x + 30, y), (x + 10, y + 10))
        page.drag((x, y), (x + 30, y), (x, y))
        page.press("Send goal")
        page.press("Cancel goal")
        assert "Picked" not in planner.wait_for("has no goal", lambda: page.text).string
        page.click(*centre())
        planner.wait_for("Picked", lambda: page.text)
        assert not planner.goals
        page.press("Send goal")
        planner.wait_for("°: moving: 4.6 m to go", lambda: page.text)
        page.press("Cancel goal")
        planner.wait_for("°: canceled: by the page", lambda: page.text)
    [goal] = planner.goals
    assert_allclose(conversions.read_pose(goal.request.base.pose), [6, 3, 0], atol=0.2)


def test_only_our_own_page_is_trusted():
    server = LocalServer(0)
    try:
        address = server.url.replace("http", "ws")
        protocols = [f"viser-v{viser.__version__}"]
        origins = [server.url, "http://example.invalid", "http://127.0.0.1:1", None]
        for client, origin in enumerate(origins):
            with connect(address, origin=origin, subprotocols=protocols) as connection:
                connection.recv(30)
                assert server.trusts(client) == (origin == server.url)
        with pytest.raises(InputError, match="in use"):
            describe_graph("sim", {"viewer": "true", "viewer_port": str(server.get_port())})
    finally:
        server.stop()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "viser", None)
    with pytest.raises(InputError, match=r"pip install 'steap_ros\[viewer\]'"):
        describe_graph("sim", {"viewer": "true"})


@pytest.mark.parametrize("layers", [1, 4])
def test_an_obstacle_is_drawn_where_it_is(layers):
    grid = Grid((1, 2, 0), np.pi / 2, 0.25, (8, 6, layers))
    occupied = np.zeros((8, 6, layers), dtype=bool)
    occupied[2:6, 1:3, :2] = True
    vertices, triangles = obstacle_mesh(Map.from_cells(grid, occupied, np.zeros_like(occupied)))
    assert_allclose(vertices.min(axis=0), [0.25, 2.5, 0], atol=1e-9)
    assert_allclose(vertices.max(axis=0), [0.75, 3.5, 0.5], atol=1e-9)
    a, b, c = vertices[triangles].transpose(1, 0, 2)
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    assert_allclose(area, 2.5)
