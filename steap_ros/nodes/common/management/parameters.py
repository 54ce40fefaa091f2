"""The settings as ROS parameters: their descriptors, and setting those that are live."""

from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from steap_ros.cores.core import Core
from steap_ros.errors import InputError
from steap_ros.settings import Settings
from steap_ros.settings.ranged import is_live, range_of


def describe_setting(name: str, value: Any, own_section: str) -> ParameterDescriptor:
    """The descriptor of a setting. Only a live one of the node's `own_section` can be set."""
    field = Settings.field(name)
    section = name.partition(".")[0]
    is_settable = is_live(field) and section == own_section
    descriptor = ParameterDescriptor(description=field.description, read_only=not is_settable)
    if is_live(field) and not is_settable:
        descriptor.additional_constraints = f"Set it on the {section} node"
    if limits := range_of(field):
        low, high = limits
        if isinstance(value, int):
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        else:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(low), to_value=float(high))
            ]
    return descriptor


def set_on_core(node: Node, core: Core, parameters: list[Parameter]) -> SetParametersResult:
    """Set all of a node's parameters or none, and pass the settings among them on to its core.

    The core judges them first, because rclpy's refusals say less. It also takes an integer for a
    float, which is how `ros2 param set` sends a number without a point.
    """
    changes = {one.name: one.value for one in parameters if "." in one.name}
    try:
        values = core.managed.checked(changes)
    except InputError as error:
        return SetParametersResult(successful=False, reason=str(error))
    typed = [
        Parameter(one.name, value=values[one.name]) if one.name in values else one
        for one in parameters
    ]
    result = Node.set_parameters_atomically(node, typed)
    if result.successful and values:
        core.change_settings(values)
    return result


def show_settings(node: Node, settings: Settings) -> None:
    """Give a node's parameters the values that a restart or another node has brought.

    rclpy has no public way to change a read-only parameter.
    """
    values = settings.to_parameters(*Settings.model_fields)
    for name in filter(node.has_parameter, Settings.live_names()):
        node._parameters[name] = Parameter(name, value=values[name])
