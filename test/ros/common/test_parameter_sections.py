"""Which sections of a parameter file are for a robot, against ROS's own matching."""

import pytest
import rclpy
import yaml
from rclpy.context import Context
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from helpers.support import write_scenario
from steap_ros.errors import InputError
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.settings import read_parameters, read_settings

SLOW = {"ros__parameters": {"planner": {"speed_scale": 0.2}}}
RECKLESS = {"ros__parameters": {"planner": {"speed_scale": 0.9}, "hardware": {"stop_zone": False}}}
NAMES = ["/**", "/*", "/left/**", "/right/**", "/**/planner", "/*/planner", "/left/planner"]
NAMES += ["left/planner", "/planner", "/left/*", "/site/*/planner", "/site/**", "/lef/**"]


def write(folder, content):
    path = folder / "mine.yaml"
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return path


@pytest.mark.filterwarnings("ignore:.*is not used")
@pytest.mark.parametrize("namespace", ["/", "/left", "/site/left"])
def test_sections_match_as_in_ros(tmp_path, namespace):
    keys = {name: f"section{number}" for number, name in enumerate(NAMES)}
    content = {name: {"ros__parameters": {key: 1}} for name, key in keys.items()}
    content["site"] = {"left": {"planner": {"ros__parameters": {"nested": 1}}}}
    path = write(tmp_path, content)
    context = Context()
    arguments = ["--ros-args", "--params-file", str(path)]
    rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = Node(
            "planner",
            namespace=namespace,
            context=context,
            automatically_declare_parameters_from_overrides=True,
        )
        candidates = {*keys.values(), "nested"}
        by_ros = set(filter(node.has_parameter, candidates))
        node.destroy_node()
    finally:
        rclpy.shutdown(context=context)
    assert len(by_ros) > 2
    assert read_parameters(path, namespace=namespace).keys() & candidates == by_ros


@pytest.mark.parametrize("graph", ["sim", "robot"])
def test_each_robot_is_launched_with_its_own_settings(tmp_path, graph):
    path = write(tmp_path, {"/left/**": SLOW, "/right/**": RECKLESS})
    world = {"scenario" if graph == "sim" else "map": str(write_scenario(tmp_path))}
    arguments = {"params_file": str(path), **world}
    for namespace, expected in (("left", (0.2, True)), ("right", (0.9, False))):
        for node in describe_graph(graph, {"namespace": namespace, **arguments}).nodes:
            speed_scale, stop_zone = "planner.speed_scale", "hardware.stop_zone"
            assert (node.parameters[speed_scale], node.parameters[stop_zone]) == expected
    with pytest.raises(InputError, match=r"none of its sections \(/left/.*namespace /middle"):
        describe_graph(graph, {"namespace": "middle", **arguments})


@pytest.mark.parametrize("name", ["planner", "steap", "/**/steap"])
def test_a_node_name_alone_is_in_the_robots_namespace(tmp_path, name):
    foreign = {"ros__parameters": {"update_rate": 100}}
    path = write(tmp_path, {name: SLOW, "controller_manager": foreign, "planner_server": foreign})
    parameters = read_parameters(path, namespace="left")
    assert parameters["planner.speed_scale"] == 0.2
    assert "update_rate" not in parameters


def test_outside_ros_a_file_has_to_be_for_one_robot(tmp_path):
    assert read_settings(write(tmp_path, {"/left/**": SLOW})).planner.speed_scale == 0.2
    with pytest.raises(InputError, match="none of its sections"):
        read_settings(write(tmp_path, {"/left/**": SLOW, "/right/**": RECKLESS}))


@pytest.mark.parametrize("name", ["/*/planner", "steap_planner", "/planner"])
def test_outside_ros_any_one_section_counts(tmp_path, name):
    assert read_settings(write(tmp_path, {name: SLOW})).planner.speed_scale == 0.2


@pytest.mark.filterwarnings("ignore:.*is not used")
@pytest.mark.parametrize("slash", ["", "/"])
def test_robots_that_are_named_like_nodes_are_not_merged(tmp_path, slash):
    path = write(tmp_path, {f"{slash}left": SLOW, f"{slash}right": RECKLESS})
    parameters = read_parameters(path, namespace="left")
    assert (parameters["planner.speed_scale"], parameters["hardware.stop_zone"]) == (0.2, True)


@pytest.mark.parametrize("names", [("one", "other"), ("/planner", "/hardware")])
def test_a_file_that_names_no_robot_is_used_whole_with_a_warning(tmp_path, names):
    unguarded = {"ros__parameters": {"hardware": {"stop_zone": False}}}
    path = write(tmp_path, dict(zip(names, (SLOW, unguarded), strict=True)))
    with pytest.warns(UserWarning, match="all are used"):
        parameters = read_parameters(path, namespace="left")
    assert (parameters["planner.speed_scale"], parameters["hardware.stop_zone"]) == (0.2, False)


def test_a_section_for_a_node_without_the_namespace_is_not_dropped_silently(tmp_path):
    path = write(tmp_path, {"/**": SLOW, "/hardware": RECKLESS})
    with pytest.warns(UserWarning, match="/hardware is not in the namespace /left"):
        assert read_parameters(path, namespace="left")["planner.speed_scale"] == 0.2
