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


class LiveParameters:
    """Passes the parameters that are set on to a core, and shows the core's settings in them."""

    def __init__(self, node: Node, core: Core) -> None:
        self._node = node
        self._core = core
        self._show_settings()
        core.settings_callbacks.append(self._show_settings)
        node.add_pre_set_parameters_callback(self._with_floats)
        node.add_on_set_parameters_callback(self._check)
        node.add_post_set_parameters_callback(self._apply)

    def _with_floats(self, parameters: list[Parameter]) -> list[Parameter]:
        """`ros2 param set` sends 1 as an integer, which rclpy would refuse for a float."""
        return [
            Parameter(one.name, value=float(one.value))
            if one.name in Settings.live_names() and one.type_ is Parameter.Type.INTEGER
            else one
            for one in parameters
        ]

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self._core.managed.check(_live_values(parameters))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _apply(self, parameters: list[Parameter]) -> None:
        if changes := _live_values(parameters):
            self._core.change_settings(changes)

    def _show_settings(self) -> None:
        """A restart or another node has changed them. rclpy cannot set a read-only parameter."""
        values = self._core.settings.to_parameters(*Settings.model_fields)
        for name in filter(self._node.has_parameter, Settings.live_names()):
            self._node._parameters[name] = Parameter(name, value=values[name])


def _live_values(parameters: list[Parameter]) -> dict[str, Any]:
    return {one.name: one.value for one in parameters if one.name in Settings.live_names()}
