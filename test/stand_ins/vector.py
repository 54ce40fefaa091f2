"""A Vector behind a rosbridge server on loopback. It shares no code with the product."""

import json
from collections import defaultdict

import numpy as np

from stand_ins.controllers import CYCLE, drive
from stand_ins.websocket_server import WebsocketServer

# x0, y0, x1, y1: four walls and a block
WALLS = np.array(
    [[0, 0, 12, 0.2], [0, 6.8, 12, 7], [0, 0, 0.2, 7], [11.8, 0, 12, 7], [4, 0, 5, 3.5]]
)
COMMANDS = "/vector/navigation/cmd_vel"
STATUS = "/vector/feedback/status"
STANDBY = 4
TRACTOR = 5
VECTOR3 = {"x": float, "y": float, "z": float}
INPUTS = {
    COMMANDS: ("geometry_msgs/Twist", {"linear": VECTOR3, "angular": VECTOR3}),
    "/vector/gp_command": ("vector_msgs/ConfigCmd", {"gp_cmd": str, "gp_param": int}),
    "/vector/linear_actuator_cmd": (
        "vector_msgs/LinearActuatorCmd",
        {"desired_position_m": float, "fdfwd_vel_mps": float},
    ),
}
OUTPUTS = {
    STATUS: "vector_msgs/Status",
    "/vector/odometry/local_filtered": "nav_msgs/Odometry",
    "/vector/joint_states": "sensor_msgs/JointState",
    "/vector/base_scan_filtered": "sensor_msgs/LaserScan",
    "/steap/watchdog": "std_msgs/Bool",
}


def fits(value, layout):
    if isinstance(layout, dict):
        return all(name in layout and fits(item, layout[name]) for name, item in value.items())
    return type(value) is layout


class VectorStandIn:
    """It starts in standby, misses the first two mode requests, and keeps its last command for ever.

    Its clock is `skew` seconds fast. While `stalled`, nothing is sent, and what is received waits. The topics in
    `muted` are not sent either, and its status is stamped `status_delay` seconds ago.
    """

    def __init__(self, pose=(2.0, 1.5, 0.3), torso=0.55, listening=True):
        self.pose = np.array(pose)
        self.odometry = np.array([5.0, -3.0, 2.0])
        self.torso = torso
        self.command = np.zeros(3)
        self.twist = np.zeros(3)
        self.state = STANDBY
        self.faults = [0, 0, 0, 0]
        self.has_watchdog = True
        self.holding = False
        self.stalled = False
        self.skew = 100.0
        self.muted = set()
        self.status_delay = 0.0
        self.misses = 2
        self.received = []
        self.requests = []
        self.errors = []
        self.fastest = 0.0
        self._subscribed = defaultdict(dict)  # by connection
        self.advertised = defaultdict(set)
        self._cycles = self._commanded = 0
        self.server = WebsocketServer()
        self.address = f"127.0.0.1:{self.server.port}"
        if listening:
            self.server.listen()

    @property
    def calls(self):
        return len(self.server.connections)

    @property
    def is_connected(self):
        return any(connection.is_alive for connection in self.server.connections)

    def speeds(self):
        """Each forward speed that it has been sent."""
        return [message["linear"]["x"] for topic, message in self.received if topic == COMMANDS]

    def cycle(self, now):
        self.server.serve()
        self._read()
        self._cycles += 1
        if (
            self.has_watchdog
            and self.command.any()
            and (self._cycles - self._commanded) * CYCLE > 0.25
        ):
            self.holding = True
            self.command = np.zeros(3)
        self.twist += np.clip(self.command * (self.state == TRACTOR) - self.twist, -CYCLE, CYCLE)
        self.fastest = max(self.fastest, *np.abs(self.twist[:2]))
        drive(self.pose, self.twist * [0.95, 0.9, 0.95], CYCLE)
        drive(self.odometry, self.twist, CYCLE)
        if not self.stalled:
            self._report(now)

    def settle(self):
        self.server.settle()
        self._read()

    def close(self):
        self.server.close()
        assert not self.errors

    def publish(self, topic, message):
        for connection, topics in self._subscribed.items():
            if topic in topics and topic not in self.muted and self._cycles >= sum(topics[topic]):
                topics[topic][1] = self._cycles
                connection.send(json.dumps({"op": "publish", "topic": topic, "msg": message}))

    def _read(self):
        for connection in self.server.connections:
            while connection.inbox and not self.stalled:
                self._take(connection, json.loads(connection.inbox.pop(0)))

    def _take(self, connection, message):
        operation = message["op"]
        topic = message["topic"]
        advertised = self.advertised[connection]
        if (
            operation == "subscribe"
            and message["type"] == OUTPUTS.get(topic)
            and type(message["throttle_rate"]) is int
        ):
            self._subscribed[connection][topic] = [
                message["throttle_rate"] / (1000 * CYCLE),
                -np.inf,
            ]
        elif (
            operation == "advertise"
            and topic in INPUTS
            and message["type"] == INPUTS[topic][0]
            and not message.get("latch")
            and message.get("queue_size") == 1  # A longer queue would deliver commands late.
        ):
            advertised.add(topic)
        elif (
            operation == "publish"
            and topic in advertised
            and fits(message["msg"], INPUTS[topic][1])
        ):
            self._obey(topic, message["msg"])
        else:
            self.errors.append(message)

    def _obey(self, topic, message):
        self.received.append((topic, message))
        if topic == COMMANDS:
            command = np.array(
                [message["linear"]["x"], message["linear"]["y"], message["angular"]["z"]]
            )
            self.holding = bool(self.holding and command.any())
            self.command = command * (not self.holding)
            self._commanded = self._cycles
        elif "desired_position_m" in message:
            self.torso = message["desired_position_m"]
        elif message["gp_cmd"] == "GENERAL_PURPOSE_CMD_SET_OPERATIONAL_MODE":
            self.requests.append(message["gp_param"])
            if len(self.requests) > self.misses and not any(self.faults):
                self.state = message["gp_param"]

    def _report(self, now):
        cycle = self._cycles

        def header(frame, age=0.0):
            secs, nsecs = divmod(round((now + self.skew - age) * 1e9), 10**9)
            return {
                "header": {"seq": cycle, "stamp": {"secs": secs, "nsecs": nsecs}, "frame_id": frame}
            }

        def xyz(*values):
            return dict(zip("xyzw", map(float, values), strict=False))

        x, y, yaw = self.odometry
        vx, vy, turn = self.twist
        unsure = {"covariance": [0.0] * 36}
        pose = {
            "position": xyz(x, y, 0),
            "orientation": xyz(0, 0, np.sin(yaw / 2), np.cos(yaw / 2)),
        }
        twist = {"linear": xyz(vx, vy, 0), "angular": xyz(0, 0, turn)}
        odometry = {
            "child_frame_id": "base_link",
            "pose": {"pose": pose} | unsure,
            "twist": {"twist": twist} | unsure,
        }
        status = {
            "fault_status_words": self.faults,
            "operational_time": 1.0,
            "operational_state": self.state,
        }
        torso = {
            "name": ["linear_joint"],
            "position": [self.torso],
            "velocity": [0.0],
            "effort": [],
        }
        status |= header("", self.status_delay) | {"dynamic_response": 0, "machine_id": 1}
        self.publish(STATUS, status)
        self.publish("/vector/odometry/local_filtered", header("odom") | odometry)
        self.publish("/vector/joint_states", header("") | torso)
        if cycle % 5 == 0 and self.has_watchdog:
            self.publish("/steap/watchdog", {"data": self.holding})
        if cycle % 8 == 0:
            self.publish("/vector/base_scan_filtered", header("base_laser_link") | self._scan())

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
        limits = {
            "angle_min": -2.0,
            "angle_max": 2.0,
            "angle_increment": 0.01,
            "range_min": 0.05,
            "range_max": 7.0,
        }
        listed = [value if value < 7 else None for value in ranges.tolist()]
        return limits | {
            "time_increment": 0.0,
            "scan_time": 0.08,
            "ranges": listed,
            "intensities": [],
        }
