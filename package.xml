<?xml version="1.0"?>
<package format="3">
  <name>steap_ros</name>
  <version>0.1.0</version>
  <description>Whole-body navigation for mobile manipulators: one factor graph estimates and plans.</description>
  <maintainer email="maintainers@steap-ros.invalid">The steap_ros contributors</maintainer>
  <license>BSD-3-Clause</license>

  <buildtool_depend>python3-setuptools</buildtool_depend>

  <exec_depend>action_msgs</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>control_msgs</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>lifecycle_msgs</exec_depend>
  <exec_depend>nav2_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>robot_state_publisher</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>shape_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>steap_msgs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>
  <exec_depend>trajectory_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <exec_depend>xacro</exec_depend>

  <!-- A robot without a screen can leave these out, with rosdep's skip-keys. -->
  <exec_depend>ros_gz_bridge</exec_depend>
  <exec_depend>ros_gz_sim</exec_depend>
  <exec_depend>rviz2</exec_depend>

  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <!--
    What rosdep cannot supply in the versions that setup.py names; docs/install.md installs them with pip:
      needed    gtsam, mujoco, numba, pycollada, pydantic, rosbags, setproctitle, trimesh
      optional  open3d-cpu (meshes and clouds), roslibpy (the Vector's base), cupy (CUDA), viser (the viewer)
      tests     example-robot-data, hello-robot-stretch-urdf, pin, yourdfpy
    moveit_msgs is used if it is there, for MoveIt's collision objects.
    The Kinova driver's kinova_msgs is built from source with that driver.
  -->

  <test_depend>python3-pytest</test_depend>
  <test_depend>ros2run</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
