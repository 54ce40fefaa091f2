# A base that takes Twist on cmd_vel, with a JACO2 on kinova-ros2.
/**:
  ros__parameters:
    drivers: {base: twist, arm: kinova}
    planner: {speed_scale: 0.25}
