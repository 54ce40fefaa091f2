# ros2_control's mecanum and joint trajectory controllers, under their usual names.
/**:
  ros__parameters:
    drivers:
      base: mecanum
      base_topic: mecanum_drive_controller/reference
      odom_topic: mecanum_drive_controller/odometry
      arm: trajectory
      arm_topic: joint_trajectory_controller/joint_trajectory
    planner: {speed_scale: 0.25}
