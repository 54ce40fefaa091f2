"""Shapes as MuJoCo takes them."""

from typing import Any

import mujoco
import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape

_KINDS = {
    "box": mujoco.mjtGeom.mjGEOM_BOX,
    "cylinder": mujoco.mjtGeom.mjGEOM_CYLINDER,
    "sphere": mujoco.mjtGeom.mjGEOM_SPHERE,
    "hull": mujoco.mjtGeom.mjGEOM_MESH,
}


def placement(T: FloatArray) -> dict[str, FloatArray]:
    """A (4, 4) pose as the arguments of a body or a geom."""
    return {"pos": T[:3, 3], "quat": np.roll(se3.quaternion(T), 1)}


def add_geom(spec: Any, body: Any, shape: Shape) -> Any:
    """Add a shape to a body of an `MjSpec`, and return the geom."""
    size = shape.half[[0, 2, 1]] if shape.kind == "cylinder" else shape.half
    geom = body.add_geom(type=_KINDS[shape.kind], size=size, **placement(shape.T_parent_shape))
    if shape.corners is not None:
        geom.meshname = f"hull/{len(spec.meshes)}"
        mesh = spec.add_mesh(name=geom.meshname, uservert=shape.corners.ravel())
        mesh.inertia = (
            mujoco.mjtMeshInertia.mjMESH_INERTIA_SHELL
        )  # By volume, a small one would be refused.
    return geom
