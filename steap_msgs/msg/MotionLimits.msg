# What the hardware node has found out about the robot. It comes with each HardwareState.

# The share of its planned speed at which the trajectory is driven, from 0 to 1.
float64 pace

# The seconds by which the base trails its commands: dead time and lag together.
float64 response_time

# Whether the sensors see the lane of each direction of travel. The first is along the base's x axis,
# and the others follow anticlockwise in equal steps. It is empty while that is unknown.
bool[] view
