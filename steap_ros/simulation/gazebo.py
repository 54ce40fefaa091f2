"""A scenario as Gazebo reads it: an SDF world that includes the robot's URDF. And its readings as ours."""

from collections.abc import Iterator
from pathlib import Path
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape

import numpy as np
import xacro

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.world import WALL_HEIGHT, World
from steap_ros.messages.rays import pixel_directions
from steap_ros.messages.readings import RangeReading
from steap_ros.robot.posed_urdf import posed_urdf, xyz_rpy
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.mujoco_model import rectangles
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.sensors import intrinsics, make_reading

_MAX_SOLIDS = 20_000

# Any plugin in a world turns Harmonic's defaults off, so all four are named. The clock and the joint states are
# published at every step, which is therefore no shorter than it must be.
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
          <geometry><plane><normal>0 0 1</normal><size>{size[0]} {size[1]}</size></plane></geometry>
          <surface><friction><ode><mu>0</mu><mu2>0</mu2></ode></friction></surface>
        </collision>
        <visual name="floor">
          <geometry><plane><normal>0 0 1</normal><size>{size[0]} {size[1]}</size></plane></geometry>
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
# The window's own camera looks at the origin from behind the walls. Moving it turns Harmonic's other panels off too.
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
          {place}
        </gz-gui>{options}
      </plugin>"""
_UNSEEN = "GzSceneManager InteractiveViewControl CameraTracking EntityContextMenuPlugin SelectEntities Spawn"
_DARK = '<property key="cardBackground" type="string">#666666</property>'
_BELOW = '<anchors target="3D View"><line own="{0}" target="{0}"/><line own="bottom" target="bottom"/></anchors>'
# Each panel's width and height in pixels, its place and look, and the options that are on.
_PANELS = {
    **dict.fromkeys(_UNSEEN.split(), (5, 5, "", "")),
    "Shapes": (300, 50, _DARK, ""),
    "TransformControl": (250, 50, _DARK + '<property key="y" type="double">50</property>', ""),
    "WorldControl": (170, 72, _BELOW.format("left"), "play_pause step use_event"),
    "WorldStats": (290, 110, _BELOW.format("right"), "sim_time real_time real_time_factor"),
}


def robot_model(scenario: Scenario) -> str:
    """The URDF with Gazebo's tags. Gazebo spawns joints at zero, so each zero is moved to the joint's start."""
    urdf = scenario.robot_path.parent / scenario.robot.description.urdf
    path = urdf.with_name(f"{urdf.name.split('.')[0]}.gazebo.xacro").resolve()
    if not path.is_file():
        raise InputError(
            f"this robot has no model for Gazebo: {path} is missing; see docs/gazebo.md"
        )
    try:
        xml = xacro.process_file(
            str(path), mappings={"robot": str(scenario.robot_path.resolve())}
        ).toxml()
        zeros = dict(zip(scenario.robot.joint_names, scenario.start[3:].tolist(), strict=True))
        return posed_urdf(scenario.robot, xml, zeros)
    except (xacro.XacroException, ExpatError) as error:
        raise InputError(f"{path}: {error}") from None


def world_sdf(scenario: Scenario, model: Path) -> str:
    """The scenario's world, in the map frame, with the URDF file `model` at the start."""
    shapes = [*scenario.world.shapes, *_walls_of_cells(scenario.world)]
    if len(shapes) > _MAX_SOLIDS:
        raise InputError(
            f"the world takes {len(shapes)} solids, and {_MAX_SOLIDS} is the most for Gazebo"
        )
    low, high = scenario.world.bounds
    return _WORLD.format(
        window=_window(low, high),
        centre=(low + high) / 2,
        size=high - low,
        solids="".join(_solid(index, shape) for index, shape in enumerate(shapes)),
        model=escape(str(model)),
        start=" ".join(
            xyz_rpy(scenario.robot.T_map_link(scenario.robot.description.base.link, scenario.start))
        ),
    )


def as_reading(
    sensor: Sensor, stamp: float, values: FloatArray, n_cam: float, rng: np.random.Generator
) -> RangeReading:
    """Gazebo's exact ranges or depths, with the built-in simulator's noise and its limits along each ray."""
    cosines = np.ones(sensor.width)
    if sensor.kind == "depth":
        size = sensor.height, sensor.width
        cosines = pixel_directions(size, intrinsics(sensor))[:, 2].reshape(size)
    if values.shape != cosines.shape:
        raise InputError(
            f"Gazebo's sensor has the shape {values.shape}, but the robot file's has {cosines.shape}"
        )
    hit, (near, far) = np.isfinite(values) & (values > 0), sensor.range
    inverse = cosines / np.where(hit, values, 1.0) + rng.normal(0, n_cam, values.shape)
    ranges = np.where(inverse >= 1 / far, 1 / np.maximum(inverse, 1 / far), np.inf)
    ranges[ranges < near] = -np.inf
    return make_reading(sensor, stamp, np.where(hit, ranges * cosines, values).astype(np.float32))


def _window(low: FloatArray, high: FloatArray) -> str:
    """The window's plugins. It looks down on the whole world from inside its (2,) bounds, so no wall is in the way."""
    centre, size = (low + high) / 2, high - low
    back, up = size[1] / 4, WALL_HEIGHT + 0.8 * size.max()
    text = _VIEW.format(
        pose=f"{centre[0]} {centre[1] - back} {up} 0 {np.arctan2(up, back)} {np.pi / 2}"
    )
    for name, (width, height, place, switches) in _PANELS.items():
        options = "".join(f"<{switch}>true</{switch}>" for switch in switches.split())
        text += _PANEL.format(name=name, width=width, height=height, place=place, options=options)
    return text


def _solid(index: int, shape: Shape) -> str:
    x, y, z = (2 * shape.half).tolist()
    geometry = {
        "box": f"<box><size>{x} {y} {z}</size></box>",
        "cylinder": f"<cylinder><radius>{x / 2}</radius><length>{z}</length></cylinder>",
        "sphere": f"<sphere><radius>{x / 2}</radius></sphere>",
    }[shape.kind]
    colour = "0.85 0.83 0.78" if z >= WALL_HEIGHT else "0.6 0.45 0.3"
    return _SOLID.format(
        index=index, pose=" ".join(xyz_rpy(shape.T_parent_shape)), geometry=geometry, colour=colour
    )


def _walls_of_cells(world: World) -> Iterator[Shape]:
    if world.cells:
        grid, occupied, _ = world.cells
        for i, j, width, depth in rectangles(occupied[:, :, 0]):
            half = np.array([width * grid.resolution, depth * grid.resolution, WALL_HEIGHT]) / 2
            centre = half + np.array([i, j, 0]) * grid.resolution
            yield Shape("box", half, grid.T_map_grid @ se3.from_rpy(centre, np.zeros(3)))
