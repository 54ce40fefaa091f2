"""A Vector behind a rosbridge server on loopback. It shares no code with the product."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stand_ins.controllers import CYCLE_PERIOD, integrate_pose
from stand_ins.websocket_server import WebsocketServer

# x0, y0, x1, y1: four walls and a block
WALLS = np.array(
    [[0, 0, 12, 0.2], [0, 6.8, 12, 7], [0, 0, 0.2, 7], [11.8, 0, 12, 7], [4, 0, 5, 3.5]]
)
COMMAND_TOPIC = "/vector/navigation/cmd_vel"
STATUS_TOPIC = "/vector/feedback/status"
ODOMETRY_TOPIC = "/vector/odometry/local_filtered"
TORSO_TOPIC = "/vector/joint_states"
HEAD_TOPIC = "/vector/pan_tilt/joint_states"
SCAN_TOPIC = "/vector/base_scan_filtered"
WATCHDOG_TOPIC = "/steap/watchdog"
STANDBY = 4
TRACTOR = 5

_WATCHDOG_TIMEOUT = 0.25  # s
_MAX_SPEED_STEP = 1.0 * CYCLE_PERIOD  # at an acceleration of 1 m/s² or rad/s²
_WHEEL_SLIP = [0.95, 0.9, 0.95]  # the share of the odometry's twist that the base really makes


class _Input(NamedTuple):
    message_type: str
    layout: dict  # the type or the layout of each field


@dataclass
class _Subscription:
    throttle_cycles: float
    last_sent_cycle: float = -np.inf


_VECTOR3 = {"x": float, "y": float, "z": float}
_INPUTS = {
    COMMAND_TOPIC: _Input("geometry_msgs/Twist", {"linear": _VECTOR3, "angular": _VECTOR3}),
    "/vector/gp_command": _Input("vector_msgs/ConfigCmd", {"gp_cmd": str, "gp_param": int}),
    "/vector/linear_actuator_cmd": _Input(
        "vector_msgs/LinearActuatorCmd", {"desired_position_m": float, "fdfwd_vel_mps": float}
    ),
}
_OUTPUT_TYPES = {
    STATUS_TOPIC: "vector_msgs/Status",
    ODOMETRY_TOPIC: "nav_msgs/Odometry",
    TORSO_TOPIC: "sensor_msgs/JointState",
    HEAD_TOPIC: "sensor_msgs/JointState",
    SCAN_TOPIC: "sensor_msgs/LaserScan",
    WATCHDOG_TOPIC: "std_msgs/Bool",
}


def _has_layout(value, layout):
    if isinstance(layout, dict):
        return all(name in layout and _has_layout(value[name], layout[name]) for name in value)
    return type(value) is layout


def _coordinates(*values):
    """A point, a vector or a quaternion, as JSON."""
    return dict(zip("xyzw", map(float, values), strict=False))


class VectorStandIn:
    """It starts in standby, ignores the first two mode requests, and keeps its last command.

    Its clock is `clock_offset` seconds fast. While it is `stalled`, nothing is sent, and what is
    received waits. The topics in `muted` are not sent either, and its status is stamped
    `status_delay` seconds ago.
    """

    def __init__(self, pose=(2.0, 1.5, 0.3), torso=0.55, listening=True):
        self.pose = np.array(pose)
        self.odometry = np.array([5.0, -3.0, 2.0])
        self.torso = torso
        self.head = {"tilt_joint": 0.0, "pan_joint": 0.0}  # where it homes
        self.command = np.zeros(3)
        self.twist = np.zeros(3)
        self.state = STANDBY
        self.faults = [0, 0, 0, 0]
        self.has_watchdog = True
        self.holding = False
        self.stalled = False
        self.clock_offset = 100.0
        self.muted = set()
        self.status_delay = 0.0
        self.requests_to_ignore = 2
        self.received = []
        self.requests = []
        self.errors = []
        self.max_speed = 0.0
        self._subscriptions = defaultdict(dict)  # by connection, and then by topic
        self.advertised = defaultdict(set)
        self._cycles = 0
        self._last_command_cycle = 0
        self.server = WebsocketServer()
        self.address = f"127.0.0.1:{self.server.port}"
        if listening:
            self.server.listen()

    @property
    def connection_count(self):
        """How many connections it has accepted so far."""
        return len(self.server.connections)

    @property
    def is_connected(self):
        return any(connection.is_alive for connection in self.server.connections)

    def speeds(self):
        """Each forward speed that it has been sent."""
        return [
            message["linear"]["x"] for topic, message in self.received if topic == COMMAND_TOPIC
        ]

    def cycle(self, now):
        self.server.serve()
        self._read()
        self._cycles += 1
        silence = (self._cycles - self._last_command_cycle) * CYCLE_PERIOD
        if self.has_watchdog and self.command.any() and silence > _WATCHDOG_TIMEOUT:
            self.holding = True
            self.command = np.zeros(3)
        target = self.command if self.state == TRACTOR else np.zeros(3)
        self.twist += np.clip(target - self.twist, -_MAX_SPEED_STEP, _MAX_SPEED_STEP)
        self.max_speed = max(self.max_speed, *np.abs(self.twist[:2]))
        integrate_pose(self.pose, self.twist * _WHEEL_SLIP, CYCLE_PERIOD)
        integrate_pose(self.odometry, self.twist, CYCLE_PERIOD)
        if not self.stalled:
            self._publish_feedback(now)

    def settle(self):
        self.server.settle()
        self._read()

    def close(self):
        self.server.close()
        assert not self.errors

    def publish(self, topic, message):
        """Send a message to each subscriber, unless the topic is muted or throttled."""
        for connection, subscriptions in self._subscriptions.items():
            subscription = subscriptions.get(topic)
            if subscription is None or topic in self.muted:
                continue
            if self._cycles >= subscription.last_sent_cycle + subscription.throttle_cycles:
                subscription.last_sent_cycle = self._cycles
                connection.send(json.dumps({"op": "publish", "topic": topic, "msg": message}))

    def _read(self):
        for connection in self.server.connections:
            while connection.inbox and not self.stalled:
                self._on_operation(connection, json.loads(connection.inbox.pop(0)))

    def _on_operation(self, connection, message):
        """Handle a rosbridge operation. One that is not just as it should be is an error."""
        operation = message["op"]
        topic = message["topic"]
        advertised = self.advertised[connection]
        if (
            operation == "subscribe"
            and message["type"] == _OUTPUT_TYPES.get(topic)
            and type(message["throttle_rate"]) is int
        ):
            throttle_cycles = message["throttle_rate"] / (1000 * CYCLE_PERIOD)
            self._subscriptions[connection][topic] = _Subscription(throttle_cycles)
        elif (
            operation == "advertise"
            and topic in _INPUTS
            and message["type"] == _INPUTS[topic].message_type
            and not message.get("latch")
            and message.get("queue_size") == 1  # A longer queue would deliver commands late.
        ):
            advertised.add(topic)
        elif (
            operation == "publish"
            and topic in advertised
            and _has_layout(message["msg"], _INPUTS[topic].layout)
        ):
            self._on_message(topic, message["msg"])
        else:
            self.errors.append(message)

    def _on_message(self, topic, message):
        self.received.append((topic, message))
        if topic == COMMAND_TOPIC:
            linear = message["linear"]
            command = np.array([linear["x"], linear["y"], message["angular"]["z"]])
            self.holding = bool(self.holding and command.any())
            self.command = np.zeros(3) if self.holding else command
            self._last_command_cycle = self._cycles
        elif "desired_position_m" in message:
            self.torso = message["desired_position_m"]
        elif message["gp_cmd"] == "GENERAL_PURPOSE_CMD_SET_OPERATIONAL_MODE":
            self.requests.append(message["gp_param"])
            if len(self.requests) > self.requests_to_ignore and not any(self.faults):
                self.state = message["gp_param"]

    def _publish_feedback(self, now):
        def header(frame, age=0.0):
            secs, nsecs = divmod(round((now + self.clock_offset - age) * 1e9), 10**9)
            stamp = {"secs": secs, "nsecs": nsecs}
            return {"header": {"seq": self._cycles, "stamp": stamp, "frame_id": frame}}

        self.publish(STATUS_TOPIC, header("", self.status_delay) | self._status())
        self.publish(ODOMETRY_TOPIC, header("odom") | self._odometry())
        self.publish(TORSO_TOPIC, header("") | self._torso_state())
        if self._cycles % 5 == 0:
            head = {"name": list(self.head), "position": list(self.head.values())}
            self.publish(HEAD_TOPIC, header("") | head)
        if self._cycles % 5 == 0 and self.has_watchdog:
            self.publish(WATCHDOG_TOPIC, {"data": self.holding})
        if self._cycles % 8 == 0:
            self.publish(SCAN_TOPIC, header("base_laser_link") | self._scan())

    def _status(self):
        return {
            "fault_status_words": self.faults,
            "operational_time": 1.0,
            "operational_state": self.state,
            "dynamic_response": 0,
            "machine_id": 1,
        }

    def _odometry(self):
        x, y, yaw = self.odometry
        vx, vy, yaw_rate = self.twist
        pose = {
            "position": _coordinates(x, y, 0),
            "orientation": _coordinates(0, 0, np.sin(yaw / 2), np.cos(yaw / 2)),
        }
        twist = {"linear": _coordinates(vx, vy, 0), "angular": _coordinates(0, 0, yaw_rate)}
        covariance = [0.0] * 36
        return {
            "child_frame_id": "base_link",
            "pose": {"pose": pose, "covariance": covariance},
            "twist": {"twist": twist, "covariance": covariance},
        }

    def _torso_state(self):
        return {"name": ["linear_joint"], "position": [self.torso], "velocity": [0.0], "effort": []}

    def _scan(self):
        """The laser hangs upside down, 35 cm ahead. JSON has null for infinity."""
        origin = self.pose[:2] + 0.35 * np.array([np.cos(self.pose[2]), np.sin(self.pose[2])])
        angles = self.pose[2] + 1e-9 - np.linspace(-2, 2, 401)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
        low = (WALLS[:, :2] - origin) / directions
        high = (WALLS[:, 2:] - origin) / directions
        enter = np.minimum(low, high).max(axis=2)
        leave = np.maximum(low, high).min(axis=2)
        ranges = np.where((enter < leave) & (enter > 0), enter, np.inf).min(axis=1)
        return {
            "angle_min": -2.0,
            "angle_max": 2.0,
            "angle_increment": 0.01,
            "range_min": 0.05,
            "range_max": 7.0,
            "time_increment": 0.0,
            "scan_time": 0.08,
            "ranges": [value if value < 7 else None for value in ranges.tolist()],
            "intensities": [],
        }
