"""Whole-body navigation for mobile manipulators.

The names in `__all__` are the public Python interface, which docs/python.md describes. All else
is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from steap_ros.errors import InputError, TaskError

if TYPE_CHECKING:
    from steap_ros.api.inputs import box, cylinder, load_map, load_robot, sphere, zone
    from steap_ros.api.pilot import Pilot
    from steap_ros.api.planning import plan
    from steap_ros.api.simulator import Simulator
    from steap_ros.messages.goal import Goal
    from steap_ros.messages.progress import Progress

__all__ = [
    "Goal",
    "InputError",
    "Pilot",
    "Progress",
    "Simulator",
    "TaskError",
    "box",
    "cylinder",
    "load_map",
    "load_robot",
    "plan",
    "sphere",
    "zone",
]

# The module that defines each name. Those that are not listed are in api.inputs.
_MODULES = {
    "Goal": "messages.goal",
    "Pilot": "api.pilot",
    "Progress": "messages.progress",
    "Simulator": "api.simulator",
    "plan": "api.planning",
}


def __getattr__(name: str) -> Any:
    """Import a public name on its first use, so that `steap --help` is instant."""
    if name not in __all__:
        raise AttributeError(f"module 'steap_ros' has no attribute '{name}'")
    module = _MODULES.get(name, "api.inputs")
    return getattr(importlib.import_module(f"steap_ros.{module}"), name)
