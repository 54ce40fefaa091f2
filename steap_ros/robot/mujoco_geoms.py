"""Convert shapes and poses for MuJoCo."""

from typing import Any

import mujoco
import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape

_GEOM_TYPES = {
    "box": mujoco.mjtGeom.mjGEOM_BOX,
    "cylinder": mujoco.mjtGeom.mjGEOM_CYLINDER,
    "sphere": mujoco.mjtGeom.mjGEOM_SPHERE,
    "hull": mujoco.mjtGeom.mjGEOM_MESH,
}


def mujoco_pose(T: FloatArray) -> dict[str, FloatArray]:
    """A (4, 4) pose as the keyword arguments of a body or a geom, whose quaternion has w first."""
    return {"pos": T[:3, 3], "quat": np.roll(se3.quaternion(T), 1)}


def add_geom(spec: Any, body: Any, shape: Shape) -> Any:
    """Add a shape to a body of an `MjSpec`, and return the geom."""
    # MuJoCo sizes a cylinder by its radius and then its half length.
    size = shape.half_extents[[0, 2, 1]] if shape.kind == "cylinder" else shape.half_extents
    geom = body.add_geom(
        type=_GEOM_TYPES[shape.kind], size=size, **mujoco_pose(shape.T_parent_shape)
    )
    if shape.vertices is not None:
        geom.meshname = f"hull/{len(spec.meshes)}"
        mesh = spec.add_mesh(name=geom.meshname, uservert=shape.vertices.ravel())
        # With its inertia computed from the volume, MuJoCo would refuse a small mesh.
        mesh.inertia = mujoco.mjtMeshInertia.mjMESH_INERTIA_SHELL
    return geom
