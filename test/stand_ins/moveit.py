"""MoveIt's CollisionObject, with the fields of moveit_msgs for ROS 2, and builders of it."""

from geometry_msgs.msg import Pose
from shape_msgs.msg import SolidPrimitive

from helpers.ros_support import set_pose
from stand_ins.controllers import environment_for
from steap_ros.nodes.standalone.interfaces import ensure_package

# ObjectType belongs to object_recognition_msgs. Here it is the same on the wire, and saves a build.
_MESSAGES = {
    "ObjectType": "string key\nstring db\n",
    "CollisionObject": """
std_msgs/Header header
geometry_msgs/Pose pose
string id
ObjectType type
shape_msgs/SolidPrimitive[] primitives
geometry_msgs/Pose[] primitive_poses
shape_msgs/Mesh[] meshes
geometry_msgs/Pose[] mesh_poses
shape_msgs/Plane[] planes
geometry_msgs/Pose[] plane_poses
string[] subframe_names
geometry_msgs/Pose[] subframe_poses
byte ADD=0
byte REMOVE=1
byte APPEND=2
byte MOVE=3
byte operation
""",
}


def build_moveit_msgs():
    """Build the package once, and load it. Returns the environment that a child process needs."""
    return environment_for(ensure_package("moveit_msgs", _MESSAGES))


def pose(x, y, z=0.0, yaw=0.0):
    result = Pose()
    set_pose(result, x, y, yaw)
    result.position.z = float(z)
    return result


def primitive(kind, *dimensions):
    return SolidPrimitive(type=getattr(SolidPrimitive, kind), dimensions=[*map(float, dimensions)])


def collision_object(operation, object_id, frame="map", **fields):
    """Call `build_moveit_msgs` first."""
    from moveit_msgs.msg import CollisionObject

    message = CollisionObject(id=object_id, operation=getattr(CollisionObject, operation), **fields)
    message.header.frame_id = frame
    return message
