"""A Vector behind a rosbridge server on loopback. It shares no code with the product."""

import contextlib
import json
import threading
import time

import numpy as np
from stand_ins import drive
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from ros_support import WALLS

COMMANDS = "/vector/navigation/cmd_vel"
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
    "/vector/feedback/status": "vector_msgs/Status",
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

    Its clock is 100 s fast. While `stalled`, nothing is sent, and what is received waits. A handshake waits until
    `answering` is set.
    """

    def __init__(self, pose=(2.0, 1.5, 0.3), torso=0.55):
        self.pose, self.odometry, self.torso = np.array(pose), np.array([5.0, -3.0, 2.0]), torso
        self.command, self.twist, self.state, self.faults = np.zeros(3), np.zeros(3), 4, [0, 0, 0, 0]
        self.has_watchdog, self.holding, self.stalled = True, False, False
        self.received, self.requests, self.errors, self.connections = [], [], [], 0
        self._subscribers, self._commanded, self._running = {}, 0.0, True
        self.calls, self.answering = 0, threading.Event()
        self.answering.set()
        self._server = serve(self._serve, "127.0.0.1", 0, compression=None, process_request=self._answer)
        self.address = f"127.0.0.1:{self._server.socket.getsockname()[1]}"
        self._threads = [threading.Thread(target=work) for work in (self._server.serve_forever, self._run)]
        for thread in self._threads:
            thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._running = self.stalled = False
        self.hang_up()
        self._server.shutdown()
        for thread in self._threads:
            thread.join()
        assert not self.errors

    @property
    def is_connected(self):
        return bool(self._subscribers)

    def hang_up(self):
        for connection in list(self._subscribers):
            connection.close_socket()

    def _answer(self, *_):
        self.calls += 1
        self.answering.wait(10)

    def _serve(self, connection):
        advertised, self._subscribers[connection] = set(), {}
        self.connections += 1
        with contextlib.suppress(ConnectionClosed):
            for text in connection:
                while self.stalled:
                    time.sleep(0.005)
                message = json.loads(text)
                operation, topic = message["op"], message["topic"]
                if (
                    operation == "subscribe"
                    and message["type"] == OUTPUTS.get(topic)
                    and type(message["throttle_rate"]) is int
                ):
                    self._subscribers[connection][topic] = [message["throttle_rate"] / 1000, 0.0]
                elif (
                    operation == "advertise"
                    and topic in INPUTS
                    and message["type"] == INPUTS[topic][0]
                    and not message.get("latch")
                ):
                    advertised.add(topic)
                elif operation == "publish" and topic in advertised and fits(message["msg"], INPUTS[topic][1]):
                    self._obey(topic, message["msg"])
                else:
                    self.errors.append(message)
        del self._subscribers[connection]

    def _obey(self, topic, message):
        self.received.append((topic, message))
        if topic == COMMANDS:
            command = np.array([message["linear"]["x"], message["linear"]["y"], message["angular"]["z"]])
            self.holding = bool(self.holding and command.any())
            self.command, self._commanded = command * (not self.holding), time.monotonic()
        elif "desired_position_m" in message:
            self.torso = message["desired_position_m"]
        elif message["gp_cmd"] == "GENERAL_PURPOSE_CMD_SET_OPERATIONAL_MODE":
            self.requests.append(message["gp_param"])
            if len(self.requests) > 2 and not any(self.faults):
                self.state = message["gp_param"]

    def _run(self):
        before, cycle = time.monotonic(), 0
        while self._running:
            time.sleep(0.01)
            dt, before, cycle = time.monotonic() - before, time.monotonic(), cycle + 1
            if self.has_watchdog and self.command.any() and before - self._commanded > 0.25:
                self.holding, self.command = True, np.zeros(3)
            self.twist += np.clip(self.command * (self.state == 5) - self.twist, -dt, dt)
            drive(self.pose, self.twist * [0.95, 0.9, 0.95], dt)
            drive(self.odometry, self.twist, dt)
            if not self.stalled:
                self._report(cycle)

    def _report(self, cycle):
        secs, nsecs = divmod(time.time_ns() + 100 * 10**9, 10**9)

        def header(frame):
            return {"header": {"seq": cycle, "stamp": {"secs": secs, "nsecs": nsecs}, "frame_id": frame}}

        def xyz(*values):
            return dict(zip("xyzw", map(float, values), strict=False))

        (x, y, yaw), (vx, vy, turn), unsure = self.odometry, self.twist, {"covariance": [0.0] * 36}
        pose = {"position": xyz(x, y, 0), "orientation": xyz(0, 0, np.sin(yaw / 2), np.cos(yaw / 2))}
        twist = {"linear": xyz(vx, vy, 0), "angular": xyz(0, 0, turn)}
        odometry = {"child_frame_id": "base_link", "pose": {"pose": pose} | unsure, "twist": {"twist": twist} | unsure}
        status = {"fault_status_words": self.faults, "operational_time": 1.0, "operational_state": self.state}
        torso = {"name": ["linear_joint"], "position": [self.torso], "velocity": [0.0], "effort": []}
        self._publish("/vector/feedback/status", header("") | status | {"dynamic_response": 0, "machine_id": 1})
        self._publish("/vector/odometry/local_filtered", header("odom") | odometry)
        self._publish("/vector/joint_states", header("") | torso)
        if cycle % 5 == 0 and self.has_watchdog:
            self._publish("/steap/watchdog", {"data": self.holding})
        if cycle % 8 == 0:
            self._publish("/vector/base_scan_filtered", header("base_laser_link") | self._scan())

    def _scan(self):
        """The laser hangs upside down, 35 cm ahead. JSON has null for infinity."""
        origin = self.pose[:2] + 0.35 * np.array([np.cos(self.pose[2]), np.sin(self.pose[2])])
        angles = self.pose[2] + 1e-9 - np.linspace(-2, 2, 401)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
        low, high = (WALLS[:, :2] - origin) / directions, (WALLS[:, 2:] - origin) / directions
        enter, leave = np.minimum(low, high).max(axis=2), np.maximum(low, high).min(axis=2)
        ranges = np.where((enter < leave) & (enter > 0), enter, np.inf).min(axis=1)
        limits = {"angle_min": -2.0, "angle_max": 2.0, "angle_increment": 0.01, "range_min": 0.05, "range_max": 7.0}
        listed = [value if value < 7 else None for value in ranges.tolist()]
        return limits | {"time_increment": 0.0, "scan_time": 0.08, "ranges": listed, "intensities": []}

    def _publish(self, topic, message):
        for connection, topics in list(self._subscribers.items()):
            if topic in topics and time.monotonic() >= sum(topics[topic]):
                topics[topic][1] = time.monotonic()
                with contextlib.suppress(ConnectionClosed, OSError):
                    connection.send(json.dumps({"op": "publish", "topic": topic, "msg": message}))
