"""The graph on the built-in simulator."""

import math

from steap_ros.errors import InputError
from steap_ros.nodes.launch.parts import Kind, NodeSpec, Parts, flag, navigation, seed, serving
from steap_ros.resources import user_path
from steap_ros.settings import Settings
from steap_ros.simulation.scenario import Scenario, load_scenario
from steap_ros.simulation.survey import survey_bounds

_MIN_FACTOR = 0.01
_ARGUMENTS = {
    "scenario": ("room", "A shipped scenario's name, or a scenario file"),
    "robot": ("", "A robot in place of the scenario's"),
    "map": ("", "A map in place of the scenario's own"),
    "seed": ("0", "For the simulated noise"),
    "out": ("", "If set: drive to the scenario's goal, write the results to this folder, and end"),
    "drivers": ("generic", "How commands reach the simulator: generic"),
    "lockstep": ("", "Simulated time waits for the nodes. If empty: as use_sim_time"),
    "real_time_factor": (
        "1",
        "In lockstep, how many times faster than real time it may run; 0 for no limit",
    ),
}


def _parts(arguments: dict[str, str], settings: Settings) -> Parts:
    scenario = load_scenario(arguments["scenario"], arguments["robot"])
    if arguments["drivers"] != "generic":
        raise InputError(
            f"unknown drivers '{arguments['drivers']}' for the simulator; choose from generic"
        )
    path, survey = (
        str(scenario.path.resolve()),
        scenario.file.mapping == "survey" and not arguments["map"],
    )
    if survey:
        mapper = _surveying(scenario)
    elif arguments["map"]:
        mapper = serving(arguments["map"], scenario.robot_path)
    else:
        mapper = serving(path, scenario.robot_path)
    out = str(user_path(arguments["out"]).resolve()) if arguments["out"] else ""
    lockstep, factor = _pace(arguments)
    own = {
        "scenario": path,
        "seed": seed(arguments["seed"]),
        "survey": survey,
        "out": out,
        "real_time_factor": factor,
    }
    nodes = [*navigation(mapper), NodeSpec("simulator", own, respawn=False)]
    return Parts(scenario.robot_path, nodes, {"lockstep": lockstep})


def _pace(arguments: dict[str, str]) -> tuple[bool, float]:
    """Whether the graph runs in lockstep, and its real-time factor."""
    lockstep = flag("lockstep", arguments["lockstep"] or arguments["use_sim_time"])
    if lockstep and not flag("use_sim_time", arguments["use_sim_time"]):
        raise InputError("lockstep:=true needs simulated time: add use_sim_time:=true")
    text = arguments["real_time_factor"]
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not (factor == 0 or _MIN_FACTOR <= factor < math.inf):
        raise InputError(
            f"real_time_factor:={text} should be a number from {_MIN_FACTOR} up, or 0 for no limit"
        )
    if factor != 1 and not lockstep:
        raise InputError(f"real_time_factor:={text} works only in lockstep")
    return lockstep, factor


def _surveying(scenario: Scenario) -> NodeSpec:
    """It publishes one field, when the survey is over: a goal on half a map would only fail."""
    parameters = {
        "mapper.bounds": list(survey_bounds(scenario)),
        "survey": True,
        "mapper.planar": False,
    }
    return NodeSpec("mapper", parameters, respawn=False)


SIMULATION = Kind(_ARGUMENTS, _parts, simulated=True)
