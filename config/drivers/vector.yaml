# A Vector over rosbridge, with a JACO2 on kinova-ros2. Add address:=HOST.
/**:
  ros__parameters:
    drivers: {base: vector, arm: kinova}
    planner: {speed_scale: 0.25}
