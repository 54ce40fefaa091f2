"""Small test robots, with the quirks that people's URDFs have."""

import sysconfig
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial.distance import cdist

from helpers.support import world
from steap_ros.robot.self_collision.model import self_collision_model
from steap_ros.simulation.physics import Physics

EXAMPLES = Path(sysconfig.get_path("purelib")) / "cmeel.prefix/share/example-robot-data/robots"
STRETCH = (
    Path(sysconfig.get_path("purelib"))
    / "stretch_urdf/SE3/stretch_description_SE3_eoa_wrist_dw3_tool_sg3.urdf"
)


def link(name, geometry="", xyz="0 0 0", rpy="0 0 0"):
    origin = f'<origin xyz="{xyz}" rpy="{rpy}"/>'
    collision = f"<collision>{origin}<geometry>{geometry}</geometry></collision>"
    return f'<link name="{name}">{collision if geometry else ""}</link>\n'


def joint(
    name, kind, parent, child, xyz="0 0 0", axis="0 0 1", limits=(-1, 1), extra="", rpy="0 0 0"
):
    lower, upper = limits
    limit = f'<limit lower="{lower}" upper="{upper}" velocity="0.5" effort="1"/>'
    if kind == "fixed":
        limit = ""
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{xyz}" rpy="{rpy}"/><axis xyz="{axis}"/>{limit}{extra}</joint>\n'
    )


def mimic(leader, multiplier, offset):
    return f'<mimic joint="{leader}" multiplier="{multiplier}" offset="{offset}"/>'


def urdf(*parts):
    return f'<robot name="test">\n{"".join(parts)}</robot>\n'


def wheel(side, y):
    tyre = link(f"{side}_tyre", '<cylinder radius="0.08" length="0.03"/>', rpy="1.5708 0 0")
    axle = joint(f"{side}_drive", "continuous", "body", f"{side}_tyre", f"0 {y} -0.02", "0 1 0")
    return tyre + axle.replace('velocity="0.5"', 'velocity="20"')


_MAST_MESH = '<mesh filename="package://cart/meshes/mast.stl" scale="0.001 0.001 0.001"/>'

# A cart with a telescopic arm. Its wheels reach 0.1 m below its base, its arm and its fingers have
# mimic joints, and its mesh is in millimetres.
CART = urdf(
    link("world"),
    joint("anywhere", "planar", "world", "body"),
    link("body", '<box size="0.3 0.26 0.12"/>'),
    wheel("left", 0.15),
    wheel("right", -0.15),
    link("lidar"),
    joint("lidar_mount", "fixed", "body", "lidar", "0.1 0 0.1"),
    link("träger", _MAST_MESH, "0 0 0.2"),
    joint("turn", "revolute", "body", "träger", "-0.05 0 0.07", limits=(-2, 2)),
    link("outer", '<cylinder radius="0.02" length="0.2"/>', "0.1 0 0", "0 1.5708 0"),
    joint("extend", "prismatic", "träger", "outer", "0 0 0.4", "1 0 0", (0, 0.15), rpy="0.1 0 0"),
    link("inner", '<sphere radius="0.03"/>', "0.2 0 0"),
    joint("follow", "prismatic", "outer", "inner", axis="1 0 0", extra=mimic("extend", 1.5, 0.01)),
    link("tcp"),
    joint(
        "level", "revolute", "inner", "tcp", "0.25 0 0", "0 0.6 0.8", extra=mimic("turn", -0.5, 0.2)
    ),
    link("pad_a", '<sphere radius="0.01"/>'),
    joint("finger_a", "prismatic", "tcp", "pad_a", "0.02 0 0", "0 1 0", (0, 0.04)),
    link("pad_b", '<sphere radius="0.01"/>'),
    joint(
        "finger_b", "prismatic", "tcp", "pad_b", "0.02 0 0", "0 1 0", extra=mimic("finger_a", -1, 0)
    ),
)

# Two links fold in a plane, and the sphere on the second can hit the post.
FOLDING_ARM = urdf(
    link("post", '<sphere radius="0.12"/>'),
    link("upper", '<sphere radius="0.1"/>', "0.15 0 0"),
    joint("shoulder", "revolute", "post", "upper"),
    link("fore", '<sphere radius="0.1"/>', "0.3 0 0"),
    joint("elbow", "revolute", "upper", "fore", "0.3 0 0", limits=(-3.1, 3.1)),
)

# A lift carries three tubes, which are drawn as solid boxes and so overlap when they are drawn in.
TELESCOPE = urdf(
    link("base_link", '<box size="0.3 0.3 0.1"/>', "0 0 0.05"),
    link("tube0", '<box size="0.2 0.06 0.06"/>', "0.1 0 0"),
    joint("lift", "prismatic", "base_link", "tube0", "0 0 0.3", limits=(0, 0.8)),
    *(
        link(f"tube{n}", '<box size="0.2 0.05 0.05"/>', "0.1 0 0")
        + joint(
            f"slide{n}", "prismatic", f"tube{n - 1}", f"tube{n}", "0.01 0 0", "1 0 0", (0, 0.15)
        )
        for n in (1, 2, 3)
    ),
)


def free_by_planner(robot, samples):
    """Whether no two links overlap in each of (N, dof) samples."""
    return (self_collision_model(robot).pair_gaps(samples, 0.0) >= 0).all(axis=1)


def free_in_the_simulator(robot, samples):
    physics = Physics(world(room=[-3, -3, 3, 3]), robot, robot.home)
    is_free = []
    for q in samples:
        physics.place(q)
        is_free.append(physics.contact() is None)
    return np.array(is_free)


def write_package(folder, text=CART):
    """Write the ROS package `cart` into a folder of any name, and return the path of its URDF."""
    for name in ("urdf", "meshes"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "package.xml").write_text("<package><name>cart</name></package>")
    trimesh.creation.box([50, 50, 400]).export(folder / "meshes/mast.stl")
    (folder / "urdf/cart.urdf").write_text(text, encoding="utf-8")
    return folder / "urdf/cart.urdf"


def u_bracket():
    """A mesh of three bars in a U, 0.4 m across, and the bars' (3, 2, 3) opposite corners."""
    bars = np.array(
        [
            [[0, 0, 0], [0.4, 0.1, 0.1]],
            [[0, 0, 0.1], [0.1, 0.1, 0.4]],
            [[0.3, 0, 0.1], [0.4, 0.1, 0.4]],
        ]
    )
    return trimesh.util.concatenate([trimesh.creation.box(bounds=bar) for bar in bars]), bars


def count_uncovered(points, spheres):
    """How many of (N, 3) points are outside all of (S, 4) spheres."""
    return int((cdist(points, spheres[:, :3]) > spheres[:, 3]).all(axis=1).sum())
