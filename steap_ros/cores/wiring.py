"""Who hears whom. Every carrier of the cores reads this table, and no core knows another."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

MAPPER, LOCALIZER, PLANNER, HARDWARE = CORES = "mapper", "localizer", "planner", "hardware"
ROBOT, USER = "robot", "user"  # These two are outside.

ODOMETRY = "odom"
JOINT_STATES = "joint_states"
SCAN, DEPTH, CLOUD = READINGS = "scan", "depth/image_raw", "points"
SURVEY_READINGS = tuple(f"survey/{topic}" for topic in READINGS)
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


class Delivery(Enum):
    BEST_EFFORT = "best effort"  # The next message makes up for a lost one.
    RELIABLE = "reliable"
    LATCHED = "latched"  # It is reliable, and a core that starts later gets the last message too.


@dataclass(frozen=True)
class Topic:
    publishers: tuple[str, ...]
    subscribers: Mapping[str, str]  # each core that hears it, and the method that takes the message
    delivery: Delivery
    depth: int  # how many messages wait for a hearer that is busy
    best_effort_for: tuple[
        str, ...
    ] = ()  # hearers for whom a lost message must not hold up the next

    def delivery_to(self, subscriber: str) -> Delivery:
        return Delivery.BEST_EFFORT if subscriber in self.best_effort_for else self.delivery


def _callbacks(method: str, *cores: str) -> dict[str, str]:
    return dict.fromkeys(cores, method)


_BEST_EFFORT, _RELIABLE, _LATCHED = Delivery
_READING = Topic((ROBOT,), _callbacks("on_reading", LOCALIZER, MAPPER, HARDWARE), _BEST_EFFORT, 1)
_SURVEY_READING = Topic((ROBOT,), _callbacks("on_survey_reading", MAPPER), _BEST_EFFORT, 1)

# In lockstep, a node takes one step's messages in this order.
TOPICS = {
    ODOMETRY: Topic((ROBOT,), _callbacks("on_odometry", *CORES), _BEST_EFFORT, 5),
    JOINT_STATES: Topic((ROBOT,), _callbacks("on_joint_states", *CORES), _BEST_EFFORT, 10),
    INITIAL_POSE: Topic((USER,), _callbacks("on_initial_pose", LOCALIZER, PLANNER), _RELIABLE, 5),
    GOAL_POSE: Topic((USER,), _callbacks("on_goal_pose", PLANNER), _RELIABLE, 5),
    EMERGENCY_STOP: Topic((USER,), _callbacks("on_emergency_stop", HARDWARE), _RELIABLE, 10),
    FIELD: Topic((MAPPER,), _callbacks("on_field", LOCALIZER, PLANNER), _LATCHED, 1),
    FIELD_UPDATES: Topic(
        (MAPPER,), _callbacks("on_field_update", LOCALIZER, PLANNER), _RELIABLE, 20
    ),
    FIELD_REQUEST: Topic(
        (LOCALIZER, PLANNER), _callbacks("on_field_request", MAPPER), _RELIABLE, 1
    ),
    SIGHTINGS: Topic((MAPPER,), _callbacks("on_sightings", PLANNER), _RELIABLE, 1),
    POSE: Topic(
        (LOCALIZER,), _callbacks("on_pose", MAPPER, PLANNER, HARDWARE), _RELIABLE, 10, (HARDWARE,)
    ),
    SCENE: Topic((PLANNER,), _callbacks("on_scene", MAPPER, LOCALIZER, HARDWARE), _LATCHED, 1),
    ESTIMATE: Topic((PLANNER,), _callbacks("on_estimate", MAPPER, LOCALIZER), _RELIABLE, 1),
    TRAJECTORY: Topic((PLANNER,), _callbacks("on_trajectory", HARDWARE), _BEST_EFFORT, 1),
    HARDWARE_STATE: Topic((HARDWARE,), _callbacks("on_hardware_state", PLANNER), _BEST_EFFORT, 1),
    **dict.fromkeys(READINGS, _READING),
    **dict.fromkeys(SURVEY_READINGS, _SURVEY_READING),
    # Only the outside hears these.
    MAP_TO_ODOM: Topic((PLANNER,), {}, _RELIABLE, 100),
    COMMAND: Topic((HARDWARE,), {}, _BEST_EFFORT, 1),
}
