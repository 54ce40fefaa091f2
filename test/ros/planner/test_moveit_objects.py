"""MoveIt's collision objects, sent over a real topic to a planner core."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, Point32, Quaternion
from shape_msgs.msg import Mesh, Plane

from helpers.stepped_nodes import Bench, SteppedNode
from helpers.support import robot, world
from stand_ins.moveit import build_moveit_msgs, collision_object, pose, primitive
from steap_ros.cores import wiring
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.messages.scene import SceneChange
from steap_ros.nodes.planner.moveit_objects import subscribe_to_collision_objects
from steap_ros.settings import Settings

CUBE = primitive("BOX", 1, 1, 1)


class Scene:
    """A planner core, with the subscription on a node of its own."""

    def __init__(self, bench):
        self.bench = bench
        self.graph = LocalGraph(robot("planar2"), world(room=[0, 0, 2, 2]).to_map(1), Settings())
        self.graph.clock.time = self.graph.clock.steady_time = 0.0
        self.node = SteppedNode(bench)
        subscribe_to_collision_objects(self.node, self.graph.planner)
        message_type = type(collision_object("ADD", ""))
        self._publisher = bench.node.create_publisher(message_type, "collision_object", 10)
        self._diagnostics = bench.collect(DiagnosticArray, "/diagnostics")

    def send(self, *arguments, **fields):
        self.bench.deliver()
        self._publisher.publish(collision_object(*arguments, **fields))
        self.bench.deliver()

    @property
    def objects(self):
        return self.graph.planner.navigator.scene.objects

    def centres(self):
        return {
            name: one.T_parent_shape[:3, 3].round(6).tolist() for name, one in self.objects.items()
        }

    def status_after(self, seconds):
        for _ in range(seconds):
            self.graph.planner.step_timer.callback()
            self.bench.advance(1.0)
        statuses = [message.status[0] for message in self._diagnostics]
        return [one for one in statuses if one.name == self.node.get_fully_qualified_name()][-1]


@pytest.fixture
def scene():
    build_moveit_msgs()
    with Bench() as bench:
        yield Scene(bench)


def test_objects_are_added_appended_to_moved_and_removed(scene):
    parts = {
        "primitives": [primitive("BOX", 2, 1, 0.1), primitive("CYLINDER", 0.8, 0.05)],
        "primitive_poses": [pose(0, 0, 0.8), pose(0.5, 0, 0.4)],
    }
    scene.send("ADD", "table", pose=pose(3, 1, yaw=np.pi / 2), **parts)
    assert scene.centres() == {"table": [3, 1, 0.8], "table#2": [3, 1.5, 0.4]}
    assert np.allclose(scene.objects["table"].half_extents, [1, 0.5, 0.05])
    assert np.allclose(scene.objects["table#2"].half_extents, [0.05, 0.05, 0.4])
    before = scene.graph.planner.navigator.scene
    scene.send("ADD", "table", pose=pose(3, 1, yaw=np.pi / 2), **parts)
    assert scene.graph.planner.navigator.scene is before

    scene.send("APPEND", "table", primitives=[primitive("SPHERE", 0.1)], pose=pose(3, 2, 1))
    # A restarted planner still knows the object's pose, and which shapes belong to it.
    scene.graph.start(wiring.PLANNER)
    scene.node.destroy_subscription(list(scene.node.subscriptions)[-1])
    subscribe_to_collision_objects(scene.node, scene.graph.planner)
    scene.send("MOVE", "table", pose=pose(5, 5))
    assert list(scene.centres().values()) == [[5, 5, 0.8], [5.5, 5, 0.4], [6, 5, 1]]

    # The pose of an only shape is the object's, and a quaternion may be left at zero.
    unset = pose(1, 2, 0.5)
    unset.orientation = Quaternion(w=0.0)
    scene.send("ADD", "table", primitives=[CUBE], primitive_poses=[unset])
    scene.send("MOVE", "table", pose=pose(2, 2, 0.5))
    assert scene.centres() == {"table": [2, 2, 0.5]}

    scene.graph.planner.change_scene(SceneChange(add={"ours": scene.objects["table"]}))
    scene.send("APPEND", "crate", primitives=[CUBE, CUBE])
    scene.send("REMOVE", "table")
    assert list(scene.objects) == ["ours", "crate", "crate#2"]
    scene.send("REMOVE", "")
    assert list(scene.objects) == ["ours"]
    assert scene.status_after(1).message == "all is well"


def test_other_shapes_are_enclosed_with_a_warning(scene, capfd):
    prism = primitive("PRISM", 0.4)
    prism.polygon.points = [Point32(x=0.0, y=0.0), Point32(x=2.0, y=0.0), Point32(x=0.0, y=1.0)]
    mesh = Mesh(vertices=[Point(x=1.0), Point(x=2.0), Point(x=1.0, y=0.5)])
    for _ in range(2):
        parts = {"primitives": [primitive("CONE", 1, 0.2), prism], "meshes": [mesh]}
        scene.send("ADD", "odd", mesh_poses=[pose(0, 0, 1, np.pi)], **parts)
    assert list(scene.centres().values()) == [[0, 0, 0], [1, 0.5, 0], [-1.5, -0.25, 1]]
    sizes = [shape.half_extents for shape in scene.objects.values()]
    assert np.allclose(sizes, [[0.2, 0.2, 0.5], [1, 0.5, 0.2], [0.5, 0.25, 0]], atol=1e-3)
    assert capfd.readouterr().err.count("around each cone and prism and mesh") == 1


def test_a_refused_object_changes_nothing_and_stays_an_error(scene):
    scene.send("ADD", "a", primitives=[CUBE, CUBE])
    planner = scene.graph.planner
    planner.change_scene(SceneChange(add_to_hand={"cup": scene.objects["a"]}))
    before = planner.navigator.scene
    cube = {"primitives": [CUBE]}
    for operation, object_id, fields, cause in [
        ("ADD", "a", cube | {"planes": [Plane()]}, "a plane has no bounds"),
        ("ADD", "a", {}, "it has 0 shapes"),
        ("ADD", "a", {"primitives": [primitive("CYLINDER", 1)]}, "are [height, radius]"),
        ("ADD", "a", {"primitives": [primitive("SPHERE", np.nan)]}, "each from 0 to"),
        ("ADD", "a", {"meshes": [Mesh()]}, "a mesh has no points"),
        ("ADD", "a", cube | {"pose": pose(np.nan, 0)}, "a pose holds a NaN"),
        ("ADD", "a", cube | {"pose": pose(1e6, 0)}, "from the map's origin"),
        ("ADD", "a", cube | {"primitive_poses": [pose(0, 0)] * 2}, "2 primitive_poses for 1"),
        ("ADD", "a", cube | {"frame": "moon"}, "'moon'"),
        ("APPEND", "a", {"primitives": [CUBE] * 199}, "the limit is 200"),
        ("MOVE", "a", {"primitive_poses": [pose(1, 0)]}, "only the object's pose"),
        ("MOVE", "b", {}, "there is none to move"),
        ("ADD", "a#2", cube, "in use for a shape of 'a'"),
        ("ADD", "cup", cube, "the robot holds 'cup'"),
        ("ADD", "", cube, "its id is empty"),
    ]:
        scene.send(operation, object_id, **fields)
        assert cause in scene.status_after(1).message
        assert planner.navigator.scene is before

    scene.send("MOVE", "a", pose=pose(1, 0))
    status = scene.status_after(5)
    assert status.level == status.ERROR
    assert "'a' is refused" in status.message
    scene.send("ADD", "a", **cube)
    assert "'a' is refused" not in scene.status_after(4).message
    scene.send("REMOVE", "")
    assert scene.status_after(4).message == "all is well"
    assert list(planner.navigator.scene.attached) == ["cup"]
