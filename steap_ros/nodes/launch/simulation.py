"""The graph `sim`: the navigation nodes and the built-in simulator."""

import math

from steap_ros.errors import InputError
from steap_ros.nodes.launch.arguments import Argument, parse_bool, parse_seed
from steap_ros.nodes.launch.other_nodes import LOCALIZATION_ARGUMENT
from steap_ros.nodes.launch.parts import (
    GraphDefinition,
    GraphParts,
    NodeSpec,
    map_server,
    navigation_nodes,
)
from steap_ros.resources import user_path
from steap_ros.settings import Settings
from steap_ros.simulation.scenario import Scenario, load_scenario
from steap_ros.simulation.survey import survey_bounds

_MIN_REAL_TIME_FACTOR = 0.01
_ARGUMENTS = {
    "scenario": Argument("room", "A shipped scenario's name, or a scenario file"),
    "robot": Argument("", "A robot in place of the scenario's"),
    "map": Argument("", "A map in place of the scenario's own, or the word topic"),
    **LOCALIZATION_ARGUMENT,
    "site": Argument("", "A file of named places and zones, in place of the scenario's"),
    "seed": Argument("0", "For the simulated noise"),
    "out": Argument(
        "", "If set: drive to the scenario's goal, write the results to this folder, and end"
    ),
    "drivers": Argument("generic", "How commands reach the simulator: generic"),
    "lockstep": Argument("", "Simulated time waits for the nodes. If empty: as use_sim_time"),
    "real_time_factor": Argument(
        "1", "In lockstep, how many times faster than real time it may run; 0 for no limit"
    ),
}


def _build(arguments: dict[str, str], _: Settings) -> GraphParts:
    scenario = load_scenario(arguments["scenario"], arguments["robot"])
    if arguments["drivers"] != "generic":
        raise InputError(
            f"unknown drivers '{arguments['drivers']}' for the simulator; choose from generic"
        )
    scenario_path = str(scenario.path.resolve())
    survey = scenario.file.mapping == "survey" and not arguments["map"]
    if survey:
        mapper = _survey_mapper(scenario)
    else:
        mapper = map_server(arguments["map"] or scenario_path, scenario.robot_path)
    out = _absolute(arguments["out"])
    lockstep = _parse_lockstep(arguments)
    real_time_factor = _parse_real_time_factor(arguments["real_time_factor"], lockstep)
    parameters = {
        "scenario": scenario_path,
        "seed": parse_seed(arguments["seed"]),
        "survey": survey,
        "out": out,
        "params_file": _absolute(arguments["params_file"]),
        "real_time_factor": real_time_factor,
    }
    nodes = navigation_nodes(mapper, arguments["site"] or scenario.site_path)
    nodes.append(NodeSpec("simulator", parameters, respawn=False))
    return GraphParts(scenario.robot_path, nodes, {"lockstep": lockstep})


def _absolute(path: str) -> str:
    return str(user_path(path).resolve()) if path else ""


def _parse_lockstep(arguments: dict[str, str]) -> bool:
    lockstep = parse_bool("lockstep", arguments["lockstep"] or arguments["use_sim_time"])
    if lockstep and not parse_bool("use_sim_time", arguments["use_sim_time"]):
        raise InputError("lockstep:=true needs simulated time: add use_sim_time:=true")
    return lockstep


def _parse_real_time_factor(text: str, lockstep: bool) -> float:
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not (factor == 0 or _MIN_REAL_TIME_FACTOR <= factor < math.inf):
        raise InputError(
            f"real_time_factor:={text} should be a number from {_MIN_REAL_TIME_FACTOR} up, "
            "or 0 for no limit"
        )
    if factor != 1 and not lockstep:
        raise InputError(f"real_time_factor:={text} works only in lockstep")
    return factor


def _survey_mapper(scenario: Scenario) -> NodeSpec:
    """A mapper that builds its map from the simulator's survey of the world.

    It publishes one field, when the survey is over, because a goal on half a map would only fail.
    """
    parameters = {
        "mapper.bounds": list(survey_bounds(scenario)),
        "survey": True,
        "mapper.planar": False,
    }
    return NodeSpec("mapper", parameters, respawn=False)


SIMULATION = GraphDefinition(_ARGUMENTS, _build, simulated=True)
