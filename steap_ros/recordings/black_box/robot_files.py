"""A robot as files that need no others, so that a box can be replayed on any machine."""

from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import yaml

from steap_ros.errors import InputError
from steap_ros.files import read_text, read_yaml
from steap_ros.robot.loading import load_robot
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.meshes import Mesh
from steap_ros.robot.urdf.xacro_expansion import uses_xacro
from steap_ros.robot.urdf.xml_files import parse_xml

ROBOT_FILE = "robot.yaml"
URDF_FILE = "robot.urdf"
_MAX_URDF_BYTES = 50_000_000


def write_robot(folder: Path, robot: Robot) -> None:
    """Write the robot file, the expanded URDF and the collision meshes into a folder."""
    parts = (part for geometry in robot.urdf.links.values() for part in geometry)
    meshes = {part.name: part for part in parts if isinstance(part, Mesh)}
    file_names = {}
    for number, mesh in enumerate(meshes.values()):
        content = None
        with suppress(InputError):  # The rest of a box is of use without it.
            content = mesh.read_bytes()
        if content is not None and mesh.path:
            file_names[mesh.name] = f"mesh_{number}{mesh.path.suffix}"
            (folder / file_names[mesh.name]).write_bytes(content)

    root = parse_xml(robot.urdf.xml, "the URDF")
    root.attrib.pop("xmlns:xacro", None)
    for element in root.iterfind("link/collision/geometry/mesh"):
        name = element.get("filename", "")
        element.set("filename", file_names.get(name, name))
    (folder / URDF_FILE).write_text(ElementTree.tostring(root, encoding="unicode"), "utf-8")

    description = robot.description.model_copy(
        update={"urdf": URDF_FILE, "xacro_args": {}, "package_path": []}
    )
    content_of_file = description.model_dump(mode="json", exclude_defaults=True)
    text = yaml.safe_dump(content_of_file, sort_keys=False, default_flow_style=None)
    (folder / ROBOT_FILE).write_text(text, "utf-8")


def read_robot(folder: Path) -> Robot:
    """Load what `write_robot` wrote. A box may come from anyone, so xacro is refused."""
    text = read_text(folder / URDF_FILE, _MAX_URDF_BYTES)
    is_xacro = uses_xacro(parse_xml(text, str(folder / URDF_FILE)), text)
    if is_xacro or read_yaml(folder / ROBOT_FILE).get("urdf") != URDF_FILE:
        raise InputError(f"{folder}: its robot should be the plain URDF in {URDF_FILE}")
    return load_robot(folder / ROBOT_FILE)
