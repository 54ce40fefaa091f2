# Twist on cmd_vel, and joint speeds on arm_velocity_controller/commands: the defaults.
/**:
  ros__parameters: {}
