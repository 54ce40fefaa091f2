"""Which topics a black box holds. They follow from `wiring.TOPICS`.

It must not subscribe to a topic on which a subscriber makes a difference, so it gets copies of
those under a prefix:

- On a user's topic, `ros2 topic pub --once` would take it for the node that the message is for.
- On the commands, the hardware node would take it for a robot.
- On the distance field, the mapper would send the whole field to everyone again.
"""

from steap_ros.cores import wiring

PREFIX = "steap/black_box/"

COMMAND = PREFIX + "command"  # the base's twist and the joints' speeds, whatever the drivers are
MAP = PREFIX + "map"  # each new map, without the changes that live mapping makes later
# The planner's journal, in JSON.
GOAL = PREFIX + "goal"
PHASE = PREFIX + "phase"
PLAN = PREFIX + "plan"
OUTCOME = PREFIX + "outcome"
ZONES = PREFIX + "zones"
SPEED_LIMIT = PREFIX + "speed_limit"
JOURNAL = (GOAL, PHASE, PLAN, OUTCOME, ZONES, SPEED_LIMIT)

TF = "/tf"
TF_STATIC = "/tf_static"

MAX_MAP_BYTES = 200_000_000

_LEFT_OUT = (wiring.FIELD, wiring.FIELD_UPDATES, wiring.FIELD_REQUEST, *wiring.SURVEY_READINGS)

# From each topic of the table that users publish, to its copy.
USER_COPIES = {
    name: PREFIX + name.removeprefix("steap/").lstrip("/")
    for name, topic in wiring.TOPICS.items()
    if wiring.USER in topic.publishers
}
# The topics of the table that are recorded as they are: the robot's, and the cores' own.
SUBSCRIBED = [
    name for name in wiring.TOPICS if name not in (*USER_COPIES, *_LEFT_OUT, wiring.COMMAND)
]


def is_measurement(topic: str) -> bool:
    """Whether it is a topic of the table on which the robot reports."""
    return topic in wiring.TOPICS and wiring.ROBOT in wiring.TOPICS[topic].publishers


def name_in_bag(topic: str) -> str:
    """A topic's name in a box, where there is no namespace and no remapping."""
    return "/" + topic.lstrip("/")
