"""The launch arguments that leave the map or the pose to other nodes."""

from pathlib import Path
from typing import Any

from steap_ros.cores.external.localizer import require_mobile_base
from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.nodes.launch.arguments import Argument
from steap_ros.robot.loading import load_robot
from steap_ros.settings.localizer import POSE_SOURCES

MAP_FROM_TOPIC = "topic"  # the value of the argument `map`
LOCALIZATION_ARGUMENT = {
    "localization": Argument(
        "",
        "Who publishes map -> odom: steap, amcl, slam_toolbox, or tf for any other node. "
        "If empty: steap in simulation, or else as params_file says",
    )
}


def source_parameters(
    arguments: dict[str, str], parameters: dict[str, Any], is_simulated: bool
) -> dict[str, str]:
    """Where the map and the pose come from, given the graph's other `parameters`.

    A real robot's `params_file` may serve a simulation too, which no other node localizes.
    """
    default_source = "steap" if is_simulated else parameters["localizer.source"]
    source = arguments.get("localization") or default_source
    if source not in POSE_SOURCES:
        raise InputError(f"unknown localization '{source}'; {format_choices(source, POSE_SOURCES)}")
    if source != "steap":
        require_mobile_base(load_robot(Path(parameters["robot"])))
    topic = (parameters["mapper.topic"] or "map") if arguments["map"] == MAP_FROM_TOPIC else ""
    return {"localizer.source": source, "mapper.topic": topic}
