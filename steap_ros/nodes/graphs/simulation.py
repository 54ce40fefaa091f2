"""The graph on the built-in simulator."""

from steap_ros.errors import InputError
from steap_ros.nodes.graphs.parts import Kind, NodeSpec, Parts, navigation, seed, serving
from steap_ros.resources import user_path
from steap_ros.settings import Settings
from steap_ros.simulation.scenario import Scenario, load_scenario
from steap_ros.simulation.survey import survey_bounds

_ARGUMENTS = {
    "scenario": ("room", "A shipped scenario's name, or a scenario file"),
    "robot": ("", "A robot in place of the scenario's"),
    "map": ("", "A map in place of the scenario's own"),
    "seed": ("0", "For the simulated noise"),
    "out": ("", "If set: drive to the scenario's goal, write the results to this folder, and end"),
    "drivers": ("generic", "How commands reach the simulator: generic"),
}


def _parts(arguments: dict[str, str], settings: Settings) -> Parts:
    scenario = load_scenario(arguments["scenario"], arguments["robot"])
    if arguments["drivers"] != "generic":
        raise InputError(f"unknown drivers '{arguments['drivers']}' for the simulator; choose from generic")
    path, survey = str(scenario.path.resolve()), scenario.file.mapping == "survey" and not arguments["map"]
    if survey:
        mapper = _surveying(scenario)
    elif arguments["map"]:
        mapper = serving(arguments["map"], scenario.robot_path)
    else:
        mapper = serving(path, scenario.robot_path)
    out = str(user_path(arguments["out"]).resolve()) if arguments["out"] else ""
    simulator = NodeSpec(
        "simulator", {"scenario": path, "seed": seed(arguments["seed"]), "survey": survey, "out": out}, respawn=False
    )
    return Parts(scenario.robot_path, [*navigation(mapper), simulator])


def _surveying(scenario: Scenario) -> NodeSpec:
    """It publishes one field, when the survey is over: a goal on half a map would only fail."""
    parameters = {
        "mapper.bounds": list(survey_bounds(scenario)),
        "survey": True,
        "mapper.planar": False,
    }
    return NodeSpec("mapper", parameters, respawn=False)


SIMULATION = Kind(_ARGUMENTS, _parts, simulated=True)
