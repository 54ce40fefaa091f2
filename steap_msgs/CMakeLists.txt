cmake_minimum_required(VERSION 3.20)
project(steap_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/DistanceField.msg
  msg/DistanceFieldUpdate.msg
  msg/HardwareState.msg
  msg/MotionLimits.msg
  msg/NodeState.msg
  msg/Scene.msg
  msg/SceneChange.msg
  msg/Sightings.msg
  msg/Solid.msg
  msg/Step.msg
  msg/StepDone.msg
  msg/Trajectory.msg
  msg/Zone.msg
  srv/ChangeScene.srv
  srv/ChangeZones.srv
  srv/LookUp.srv
  srv/MapFile.srv
  action/Move.action
  action/Plan.action
  DEPENDENCIES geometry_msgs std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
