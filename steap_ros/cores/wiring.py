"""The table of all topics, with their publishers, their subscribers and their QoS.

Every host of the cores connects them by this table, and no core knows of another.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

MAPPER = "mapper"
LOCALIZER = "localizer"
PLANNER = "planner"
HARDWARE = "hardware"
CORES = (MAPPER, LOCALIZER, PLANNER, HARDWARE)

# The publishers that are not cores.
ROBOT = "robot"
USER = "user"

ODOMETRY = "odom"
JOINT_STATES = "joint_states"
SCAN = "scan"
DEPTH = "depth/image_raw"
CLOUD = "points"
READINGS = (SCAN, DEPTH, CLOUD)
SURVEY_PREFIX = "survey/"
SURVEY_READINGS = tuple(SURVEY_PREFIX + topic for topic in READINGS)
COMMAND = "cmd_vel"
INITIAL_POSE = "initialpose"
GOAL_POSE = "goal_pose"
EMERGENCY_STOP = "steap/emergency_stop"
FIELD = "steap/sdf"
FIELD_UPDATES = "steap/sdf_updates"
FIELD_REQUEST = "steap/sdf_request"
SIGHTINGS = "steap/sightings"
POSE = "steap/pose"
SCENE = "steap/scene"
ESTIMATE = "steap/estimate"
MAP_TO_ODOM = "/tf"
TRAJECTORY = "steap/trajectory"
HARDWARE_STATE = "steap/hardware_state"
MOTION_LIMITS = "steap/motion_limits"
NODE_STATES = {core: f"steap/nodes/{core}" for core in CORES}


class QoS(Enum):
    """The delivery guarantee of a topic."""

    BEST_EFFORT = "best effort"  # The next message makes up for a lost one.
    RELIABLE = "reliable"
    TRANSIENT_LOCAL = "transient local"  # Reliable, and a late subscriber gets the last message.


@dataclass(frozen=True)
class Topic:
    """One row of the table."""

    publishers: tuple[str, ...]
    subscribers: Mapping[str, str]  # from each subscribing core to the name of its callback
    qos: QoS
    depth: int  # how many messages are queued for a subscriber that is busy
    # The subscribers for which a lost message must not hold up the next one.
    best_effort_for: tuple[str, ...] = ()

    def qos_for(self, subscriber: str) -> QoS:
        """The QoS of one core's subscription."""
        return QoS.BEST_EFFORT if subscriber in self.best_effort_for else self.qos


def _callbacks(method: str, *cores: str) -> dict[str, str]:
    return dict.fromkeys(cores, method)


# In lockstep, a node receives the messages of one step in this order.
TOPICS = {
    ODOMETRY: Topic(
        publishers=(ROBOT,),
        subscribers=_callbacks("on_odometry", *CORES),
        qos=QoS.BEST_EFFORT,
        depth=5,
    ),
    JOINT_STATES: Topic(
        publishers=(ROBOT,),
        subscribers=_callbacks("on_joint_states", *CORES),
        qos=QoS.BEST_EFFORT,
        depth=10,
    ),
    **{
        topic: Topic(
            publishers=(core,),
            subscribers=_callbacks(
                "on_node_state", *((MAPPER, LOCALIZER, HARDWARE) if core == PLANNER else (PLANNER,))
            ),
            qos=QoS.TRANSIENT_LOCAL,
            depth=1,
        )
        for core, topic in NODE_STATES.items()
    },
    INITIAL_POSE: Topic(
        publishers=(USER,),
        subscribers=_callbacks("on_initial_pose", LOCALIZER, PLANNER),
        qos=QoS.RELIABLE,
        depth=5,
    ),
    GOAL_POSE: Topic(
        publishers=(USER,),
        subscribers=_callbacks("on_goal_pose", PLANNER),
        qos=QoS.RELIABLE,
        depth=5,
    ),
    EMERGENCY_STOP: Topic(
        publishers=(USER,),
        subscribers=_callbacks("on_emergency_stop", HARDWARE),
        qos=QoS.RELIABLE,
        depth=10,
    ),
    FIELD: Topic(
        publishers=(MAPPER,),
        subscribers=_callbacks("on_field", LOCALIZER, PLANNER),
        qos=QoS.TRANSIENT_LOCAL,
        depth=1,
    ),
    FIELD_UPDATES: Topic(
        publishers=(MAPPER,),
        subscribers=_callbacks("on_field_update", LOCALIZER, PLANNER),
        qos=QoS.RELIABLE,
        depth=20,
    ),
    FIELD_REQUEST: Topic(
        publishers=(LOCALIZER, PLANNER),
        subscribers=_callbacks("on_field_request", MAPPER),
        qos=QoS.RELIABLE,
        depth=1,
    ),
    SIGHTINGS: Topic(
        publishers=(MAPPER,),
        subscribers=_callbacks("on_sightings", PLANNER),
        qos=QoS.RELIABLE,
        depth=1,
    ),
    POSE: Topic(
        publishers=(LOCALIZER,),
        subscribers=_callbacks("on_pose", MAPPER, PLANNER, HARDWARE),
        qos=QoS.RELIABLE,
        depth=10,
        best_effort_for=(HARDWARE,),
    ),
    SCENE: Topic(
        publishers=(PLANNER,),
        subscribers=_callbacks("on_scene", MAPPER, LOCALIZER, HARDWARE),
        qos=QoS.TRANSIENT_LOCAL,
        depth=1,
    ),
    ESTIMATE: Topic(
        publishers=(PLANNER,),
        subscribers=_callbacks("on_estimate", MAPPER, LOCALIZER),
        qos=QoS.RELIABLE,
        depth=1,
    ),
    TRAJECTORY: Topic(
        publishers=(PLANNER,),
        subscribers=_callbacks("on_trajectory", HARDWARE),
        qos=QoS.BEST_EFFORT,
        depth=1,
    ),
    HARDWARE_STATE: Topic(
        publishers=(HARDWARE,),
        subscribers=_callbacks("on_hardware_state", PLANNER),
        qos=QoS.BEST_EFFORT,
        depth=1,
    ),
    MOTION_LIMITS: Topic(
        publishers=(HARDWARE,),
        subscribers=_callbacks("on_motion_limits", PLANNER),
        qos=QoS.BEST_EFFORT,
        depth=1,
    ),
    **dict.fromkeys(
        READINGS,
        Topic(
            publishers=(ROBOT,),
            subscribers=_callbacks("on_reading", LOCALIZER, MAPPER, HARDWARE),
            qos=QoS.BEST_EFFORT,
            depth=4,  # Several sensors may share a topic. A node takes the newest of each.
        ),
    ),
    **dict.fromkeys(
        SURVEY_READINGS,
        Topic(
            publishers=(ROBOT,),
            subscribers=_callbacks("on_survey_reading", MAPPER),
            qos=QoS.BEST_EFFORT,
            depth=1,
        ),
    ),
    # No core subscribes to these.
    MAP_TO_ODOM: Topic(publishers=(PLANNER,), subscribers={}, qos=QoS.RELIABLE, depth=100),
    COMMAND: Topic(publishers=(HARDWARE,), subscribers={}, qos=QoS.BEST_EFFORT, depth=1),
}
