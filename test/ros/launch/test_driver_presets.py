"""What the launch's arguments make of the presets for drivers and cameras."""

import numpy as np
import pytest
import yaml
from PIL import Image

from helpers.urdfs import link, urdf
from steap_ros.errors import InputError
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.nodes.launch.robot_description import with_urdf
from steap_ros.robot.loading import find_robot


@pytest.fixture
def nodes(tmp_path):
    """A function from the arguments of the graph `robot` to its nodes by name."""
    Image.fromarray(np.pad(np.full((8, 8), 254, np.uint8), 1)).save(tmp_path / "map.pgm")
    metadata = {
        "image": "map.pgm",
        "resolution": 0.1,
        "origin": [0, 0, 0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    (tmp_path / "map.yaml").write_text(yaml.safe_dump(metadata))
    defaults = {"map": str(tmp_path / "map.yaml"), "robot": "planar2"}

    def describe_nodes(**arguments):
        return {node.name: node for node in describe_graph("robot", defaults | arguments).nodes}

    return describe_nodes


def write_parameters(folder, **sections):
    path = folder / "mine.yaml"
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": sections}}))
    return str(path)


def test_the_generic_drivers_keep_the_default_topics_and_speed(nodes):
    planner = nodes()["planner"]
    assert planner.remappings == {}
    assert planner.parameters["planner.speed_scale"] == 0.8


@pytest.mark.parametrize("preset", ["vector", "kinova", "ros2_control"])
def test_a_preset_starts_slow(nodes, preset):
    planner = nodes(drivers=preset, address="127.0.0.1")["planner"]
    assert planner.parameters["planner.speed_scale"] == 0.25


def test_presets_name_the_robots_topics(nodes):
    assert nodes(drivers="ros2_control", camera="realsense")["planner"].remappings == {
        "odom": "mecanum_drive_controller/odometry",
        "depth/image_raw": "/camera/camera/depth/image_rect_raw",
        "depth/camera_info": "/camera/camera/depth/camera_info",
    }


def test_the_robots_machine_runs_the_hardware_node_and_needs_no_map(nodes):
    assert list(nodes(machine="robot", map="")) == ["hardware"]


def test_the_desktop_runs_the_other_nodes(nodes):
    assert sorted(nodes(machine="desktop")) == ["black_box", "localizer", "mapper", "planner"]


@pytest.mark.parametrize(("text", "dry_run"), [("", False), ("true", True)])
def test_every_node_is_told_of_a_dry_run(nodes, text, dry_run):
    values = {node.parameters["drivers.dry_run"] for node in nodes(dry_run=text).values()}
    assert values == {dry_run}


def test_the_params_file_overrides_a_preset(nodes, tmp_path):
    params_file = write_parameters(tmp_path, planner={"speed_scale": 0.1})
    planner = nodes(drivers="kinova", params_file=params_file)["planner"]
    assert planner.parameters["planner.speed_scale"] == 0.1


def test_an_argument_overrides_a_preset(nodes, tmp_path):
    params_file = write_parameters(tmp_path, planner={"speed_scale": 0.1})
    planner = nodes(drivers=params_file, speed_scale="0.5")["planner"]
    assert planner.parameters["planner.speed_scale"] == 0.5


def test_each_mistake_in_a_preset_is_named_with_its_file(nodes, tmp_path):
    params_file = write_parameters(tmp_path, drivers={"arm": "kinnova", "odom_topic": "my odom"})
    with pytest.raises(InputError, match=r"mine\.yaml.*did you mean kinova.*a topic should be"):
        nodes(drivers=params_file)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("drivers", "vector", "add address:=HOST"),
        ("address", "127.0.0.1:99999", "should be HOST"),
        ("drivers", "vektor", "not one of generic, kinova"),
        ("camera", "kinect", "not one of openni2, realsense"),
        ("speed_scale", "nan", "speed_scale"),
        ("machine", "laptop", "choose from robot, desktop"),
        ("dry_run", "yes", "true or false"),
    ],
)
def test_a_bad_argument_is_refused(nodes, name, value, message):
    with pytest.raises(InputError, match=message):
        nodes(**{name: value})


def test_each_topic_of_any_number_of_sensors_is_remapped(nodes, tmp_path):
    drivers = {
        "scan_topic": ["front", "rear"],
        "depth_topic": "/a/depth, /b/depth",
        "camera_info_topic": "/a/info /b/info",
        "cloud_topic": [],
        "joint_states_topic": "/joints",
    }
    for node in nodes(params_file=write_parameters(tmp_path, drivers=drivers)).values():
        assert node.parameters["drivers.scan_topic"] == "front rear"
        assert node.remappings == {
            "joint_states": "/joints",
            "scan": "front",
            "sensor2/scan": "rear",
            "depth/image_raw": "/a/depth",
            "depth/camera_info": "/a/info",
            "sensor2/depth/image_raw": "/b/depth",
            "sensor2/depth/camera_info": "/b/info",
        }


@pytest.mark.parametrize(
    ("drivers", "cause"),
    [
        ({"scan_topic": ["scan", "scan"]}, "scan is named twice"),
        ({"scan_topic": ["scan", 2]}, "a topic should be words"),
        ({"depth_topic": ["a", "b"], "camera_info_topic": "c"}, "one topic for each"),
    ],
)
def test_a_bad_list_of_topics_is_refused(nodes, tmp_path, drivers, cause):
    with pytest.raises(InputError, match=cause):
        nodes(params_file=write_parameters(tmp_path, drivers=drivers))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (urdf(link("j2n6s300_link_base")), "unknown joint 'joint1'"),  # as from Kinova's launch
        ('<robot xmlns:xacro="x" name="${1 + 1}"/>', "holds xacro"),
        ("", "no element found"),
    ],
)
def test_a_robot_description_that_does_not_fit_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        with_urdf(find_robot("planar2"), text)
