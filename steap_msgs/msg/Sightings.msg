# What the sensors see that is not on the loaded map, from above, in metres. The stamp is the reading's.
std_msgs/Header header
# For each place where something stands: x, y. These are obstacles in the distance field too.
float64[] standing
# For each thing that moves: x, y, its velocity along x and y, and its radius. These are not in the field.
float64[] moving
