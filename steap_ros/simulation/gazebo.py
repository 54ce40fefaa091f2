"""Writes a scenario as Gazebo reads it: an SDF world that includes the robot's URDF."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape

import numpy as np
import xacro

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import WALL_HEIGHT, World
from steap_ros.robot.posed_urdf import posed_urdf, xyz_rpy
from steap_ros.simulation.mujoco_model import rectangles
from steap_ros.simulation.scenario import Scenario

_MAX_SOLIDS = 20_000
_WALL_COLOUR = "0.85 0.83 0.78"
_FURNITURE_COLOUR = "0.6 0.45 0.3"

# Any plugin in a world turns Harmonic's defaults off, so all four are named. The clock and the
# joint states are published at every step, which is therefore no shorter than it must be.
_WORLD = """<?xml version="1.0"?>
<sdf version="1.9">
  <world name="steap">
    <physics name="steps" type="dart">
      <max_step_size>0.005</max_step_size>
      <real_time_factor>1</real_time_factor>
    </physics>
    <plugin filename="gz-sim-physics-system" name="gz::sim::systems::Physics"/>
    <plugin filename="gz-sim-user-commands-system" name="gz::sim::systems::UserCommands"/>
    <plugin filename="gz-sim-scene-broadcaster-system" name="gz::sim::systems::SceneBroadcaster"/>
    <plugin filename="gz-sim-sensors-system" name="gz::sim::systems::Sensors">
      <render_engine>ogre2</render_engine>
    </plugin>
    <gui>{window}
    </gui>
    <scene><ambient>0.6 0.6 0.6 1</ambient><shadows>false</shadows></scene>
    <light name="sun" type="directional"><direction>-0.4 0.2 -0.9</direction></light>
    <model name="floor">
      <static>true</static>
      <pose>{centre[0]} {centre[1]} 0 0 0 0</pose>
      <link name="floor">
        <collision name="floor">
          <geometry>{floor}</geometry>
          <surface><friction><ode><mu>0</mu><mu2>0</mu2></ode></friction></surface>
        </collision>
        <visual name="floor">
          <geometry>{floor}</geometry>
          <material><ambient>0.8 0.8 0.8 1</ambient><diffuse>0.8 0.8 0.8 1</diffuse></material>
        </visual>
      </link>
    </model>{solids}
    <include>
      <uri>file://{model}</uri>
      <name>robot</name>
      <pose>{start}</pose>
    </include>
  </world>
</sdf>
"""
_SOLID = """
    <model name="solid_{index}">
      <static>true</static>
      <pose>{pose}</pose>
      <link name="solid">
        <collision name="solid"><geometry>{geometry}</geometry></collision>
        <visual name="solid">
          <geometry>{geometry}</geometry>
          <material><ambient>{colour} 1</ambient><diffuse>{colour} 1</diffuse></material>
        </visual>
      </link>
    </model>"""
# By default the window looks at the origin from behind the walls. Setting its camera turns
# Harmonic's other panels off, so those are all named too.
_VIEW = """
      <plugin filename="MinimalScene" name="3D View">
        <gz-gui>
          <title>3D View</title>
          <property key="state" type="string">docked</property>
          <property key="showTitleBar" type="bool">false</property>
        </gz-gui>
        <engine>ogre2</engine>
        <scene>scene</scene>
        <ambient_light>0.6 0.6 0.6</ambient_light>
        <background_color>0.8 0.8 0.8</background_color>
        <camera_pose>{pose}</camera_pose>
      </plugin>"""
_PANEL = """
      <plugin filename="{name}" name="{name}">
        <gz-gui>
          <property key="state" type="string">floating</property>
          <property key="showTitleBar" type="bool">false</property>
          <property key="resizable" type="bool">false</property>
          <property key="width" type="double">{width}</property>
          <property key="height" type="double">{height}</property>
          {properties}
        </gz-gui>{options}
      </plugin>"""
_HIDDEN_PLUGINS = (
    "GzSceneManager",
    "InteractiveViewControl",
    "CameraTracking",
    "EntityContextMenuPlugin",
    "SelectEntities",
    "Spawn",
)
_DARK = '<property key="cardBackground" type="string">#666666</property>'
_SECOND_ROW = '<property key="y" type="double">50</property>'
_BOTTOM_CORNER = (
    '<anchors target="3D View"><line own="{side}" target="{side}"/>'
    '<line own="bottom" target="bottom"/></anchors>'
)


class _Panel(NamedTuple):
    """A plugin of Gazebo's window."""

    width: int  # pixels
    height: int  # pixels
    properties: str = ""  # XML for its place and its look
    options: tuple[str, ...] = ()  # those that are turned on


_PANELS = {
    **dict.fromkeys(_HIDDEN_PLUGINS, _Panel(5, 5)),
    "Shapes": _Panel(300, 50, _DARK),
    "TransformControl": _Panel(250, 50, _DARK + _SECOND_ROW),
    "WorldControl": _Panel(
        170, 72, _BOTTOM_CORNER.format(side="left"), ("play_pause", "step", "use_event")
    ),
    "WorldStats": _Panel(
        290, 110, _BOTTOM_CORNER.format(side="right"), ("sim_time", "real_time", "real_time_factor")
    ),
}


def robot_model(scenario: Scenario) -> str:
    """The text of the robot's URDF, with Gazebo's tags.

    Gazebo spawns every joint at zero, so each joint's zero is moved to its start.
    """
    urdf = scenario.robot_path.parent / scenario.robot.description.urdf
    path = urdf.with_name(f"{urdf.name.split('.')[0]}.gazebo.xacro").resolve()
    if not path.is_file():
        raise InputError(
            f"this robot has no model for Gazebo: {path} is missing; see docs/gazebo.md"
        )
    start = dict(zip(scenario.robot.joint_names, scenario.start[3:].tolist(), strict=True))
    try:
        mappings = {"robot": str(scenario.robot_path.resolve())}
        xml = xacro.process_file(str(path), mappings=mappings).toxml()
        return posed_urdf(scenario.robot, xml, start)
    except (xacro.XacroException, ExpatError) as error:
        raise InputError(f"{path}: {error}") from None


def world_sdf(scenario: Scenario, model: Path) -> str:
    """The SDF of the scenario's world in the map frame, with the URDF file `model` at the start."""
    shapes = [*scenario.world.shapes, *_walls_of_cells(scenario.world)]
    if len(shapes) > _MAX_SOLIDS:
        raise InputError(
            f"the world takes {len(shapes)} solids, and {_MAX_SOLIDS} is the most for Gazebo"
        )
    low, high = scenario.world.bounds
    centre = (low + high) / 2
    size = high - low
    robot = scenario.robot
    T_map_base = robot.T_map_link(robot.description.base.link, scenario.start)
    return _WORLD.format(
        window=_window_sdf(centre, size),
        centre=centre,
        floor=f"<plane><normal>0 0 1</normal><size>{size[0]} {size[1]}</size></plane>",
        solids="".join(_solid_sdf(index, shape) for index, shape in enumerate(shapes)),
        model=escape(str(model)),
        start=" ".join(xyz_rpy(T_map_base)),
    )


def _window_sdf(centre: FloatArray, size: FloatArray) -> str:
    """The plugins of the window, for a world with this (2,) centre and size.

    The camera looks down on the whole world from inside its bounds, so no wall is in the way.
    """
    setback = size[1] / 4
    height = WALL_HEIGHT + 0.8 * size.max()
    pitch = np.arctan2(height, setback)
    text = _VIEW.format(pose=f"{centre[0]} {centre[1] - setback} {height} 0 {pitch} {np.pi / 2}")
    for name, panel in _PANELS.items():
        text += _PANEL.format(
            name=name,
            width=panel.width,
            height=panel.height,
            properties=panel.properties,
            options="".join(f"<{option}>true</{option}>" for option in panel.options),
        )
    return text


def _solid_sdf(index: int, shape: Shape) -> str:
    x, y, z = (2 * shape.half_extents).tolist()
    geometry = {
        "box": f"<box><size>{x} {y} {z}</size></box>",
        "cylinder": f"<cylinder><radius>{x / 2}</radius><length>{z}</length></cylinder>",
        "sphere": f"<sphere><radius>{x / 2}</radius></sphere>",
    }[shape.kind]
    colour = _WALL_COLOUR if z >= WALL_HEIGHT else _FURNITURE_COLOUR
    pose = " ".join(xyz_rpy(shape.T_parent_shape))
    return _SOLID.format(index=index, pose=pose, geometry=geometry, colour=colour)


def _walls_of_cells(world: World) -> Iterator[Shape]:
    """Yield boxes that cover the occupied cells of the world's 2D map, if it has one."""
    if not world.ros_map:
        return
    grid, occupied, _ = world.ros_map
    for i, j, width, depth in rectangles(occupied[:, :, 0]):
        half = np.array([width * grid.resolution, depth * grid.resolution, WALL_HEIGHT]) / 2
        centre = half + np.array([i, j, 0]) * grid.resolution
        yield Shape("box", half, grid.T_map_grid @ se3.from_rpy(centre, np.zeros(3)))
