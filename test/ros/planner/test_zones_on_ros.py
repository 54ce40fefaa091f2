"""Zones, Nav2's filters, `speed_limit` and names, on the graph of the simulation."""

import math

import pytest
from geometry_msgs.msg import Point, Twist
from nav2_msgs.msg import CostmapFilterInfo, SpeedLimit
from nav_msgs.msg import OccupancyGrid
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile
from steap_msgs.action import Move
from steap_msgs.msg import Zone
from steap_msgs.srv import ChangeZones, LookUp
from visualization_msgs.msg import MarkerArray

from helpers.ros_support import Launch, Peer, map_pose
from helpers.support import write_scenario
from steap_ros.errors import InputError
from steap_ros.nodes.launch.graphs import describe_graph

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SITE = """
places: {dock: [2.2, 2, 0]}
zones: {stairs: {polygon: [[7, 4], [8, 4], [8, 5]]}}
"""


class User(Peer):
    """A peer with the planner's clients, and with what the planner shows and commands."""

    def __init__(self, launch):
        super().__init__(launch.namespace)
        self._launch = launch
        self.look_up = self.create_client(LookUp, "steap/look_up")
        self.change_zones = self.create_client(ChangeZones, "steap/change_zones")
        self.commands = self.collect(Twist, "cmd_vel")
        self._move = ActionClient(self, Move, "steap/move")
        self._markers = self.collect(MarkerArray, "steap/zone_markers", LATCHED)

    def wait_for_zones(self, *names):
        def are_shown():
            return self._markers and {one.ns for one in self._markers[-1].markers[1:]} == {*names}

        self.wait_for(are_shown)

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self._launch.log)

    def latch(self, topic, message):
        self.create_publisher(type(message), topic, LATCHED).publish(message)

    def move(self, **goal):
        """Send a goal, and return its result and the base's highest commanded speed."""
        self.commands.clear()
        self.wait_for(self._move.server_is_ready)
        handle = self.wait_for_result(self._move.send_goal_async(Move.Goal(**goal)))
        result = self.wait_for_result(handle.get_result_async()).result
        speeds = [math.hypot(twist.linear.x, twist.linear.y) for twist in self.commands]
        return result, max(speeds, default=0)


@pytest.fixture
def user(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    own = {"own": {"polygon": [[7, 0], [8, 0], [8, 1]], "speed": 0.3}}
    path = write_scenario(tmp_path, site="site.yaml", zones=own, noise={})
    with (
        Launch(tmp_path, "sim", f"scenario:={path}", "real_time_factor:=0") as launch,
        User(launch) as peer,
    ):
        peer.wait_for_status("planner", "ready for a goal")
        peer.wait_until_discovered_by("planner")
        peer.wait_for_zones("stairs", "own")
        yield peer
        assert "Traceback" not in launch.log


def grid(rows):
    """A mask of cells of a metre from the map's origin. Its first row is at y = 0."""
    message = OccupancyGrid(data=[value for row in rows for value in row])
    message.header.frame_id = "map"
    message.info.width, message.info.height, message.info.resolution = len(rows[0]), len(rows), 1.0
    return message


def check_polygons(user):
    triangle = [Point(x=x, y=y) for x, y in ((2.0, 4.0), (3.0, 4.0), (2.0, 5.0))]
    refusals = {
        "type should be PERCENT": Zone(name="a", limit=0.2, polygon=triangle),
        "speed: Input should be greater than 0": Zone(name="a", type=Zone.SPEED, polygon=triangle),
        "frame 'odom'": Zone(name="a", frame_id="odom", polygon=triangle),
        "needs a name": Zone(polygon=triangle),
    }
    for cause, zone in refusals.items():
        response = user.call(user.change_zones, ChangeZones.Request(remove=["own"], add=[zone]))
        assert not response.success
        assert cause in response.message
    change = ChangeZones.Request(remove=["own"], add=[Zone(name="spill", polygon=triangle)])
    assert user.call(user.change_zones, change).message == "zones: stairs, spill"
    user.wait_for_zones("stairs", "spill")
    assert "the keep-out zone 'spill'" in user.move(base=map_pose(2, 4, 0))[0].message


def check_names_and_speed_limit(user):
    listed = user.call(user.look_up, LookUp.Request())
    assert listed.message == "places: dock; arm poses: home, travel"
    unknown = user.call(user.look_up, LookUp.Request(place="dok"))
    assert not unknown.success
    assert "choose from dock" in unknown.message
    found = user.call(user.look_up, LookUp.Request(place="dock", arm="home"))
    assert (found.base, found.joint_names) == (map_pose(2.2, 2, 0), ["joint1", "joint2"])

    limits = user.create_publisher(SpeedLimit, "speed_limit", 10)
    user.publish_when_subscribed(1, limits, SpeedLimit(speed_limit=0.3))
    limits.publish(SpeedLimit(speed_limit=math.nan))
    user.wait_for_log("speed_limit: a speed limit is positive")
    result, fastest = user.move(base=found.base)
    assert result.reason == "arrived"
    assert 0.2 < fastest < 0.33


def check_filters(user):
    user.latch("keepout_costmap_filter_info", CostmapFilterInfo(filter_mask_topic="racks"))
    user.wait_for_status("planner", "no usable filter mask has arrived on 'racks'")
    user.latch("racks", grid([[0, 0, 0, 100], [0, 0, 0, 0]]))
    info = CostmapFilterInfo(type=1, filter_mask_topic="aisles", base=100.0, multiplier=-1.0)
    user.latch("speed_costmap_filter_info", info)
    user.latch("aisles", grid([[90] * 4] * 4))
    user.wait_for_zones("stairs", "spill", "racks", "aisles (speed)")
    assert "the keep-out zone 'racks'" in user.move(base=map_pose(3, 0.8, 0))[0].message
    result, fastest = user.move(base=map_pose(1.9, 2, 0))
    assert result.reason == "arrived"
    assert 0.1 < fastest < 0.18  # 10% of 1.6 m/s

    user.latch("costmap_filter_info", CostmapFilterInfo(filter_mask_topic="not a name"))
    user.wait_for_log("'not a name' is not a topic's name")


def test_zones_names_and_limits_reach_the_planner(user):
    check_polygons(user)
    check_names_and_speed_limit(user)
    check_filters(user)


def test_a_bad_site_file_fails_before_any_process_starts(tmp_path):
    (tmp_path / "site.yaml").write_text("place: {}")
    with pytest.raises(InputError, match="did you mean places"):
        describe_graph("sim", {"site": str(tmp_path / "site.yaml")})
