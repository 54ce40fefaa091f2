# A polygon on the floor, and all the space above it.
string name

# The numbers are those of nav2_msgs/CostmapFilterInfo.
uint8 KEEP_OUT=0  # No part of the robot enters it.
uint8 PERCENT=1  # The base's speed is limited, in percent of the speed that plans use.
uint8 SPEED=2  # The base's speed is limited, in m/s.
uint8 type
# In the unit of the type. It is 0 for a keep-out zone, and positive for the others.
float64 limit

# The map frame, which an empty name also means.
string frame_id
# In their order round the zone. Their z is ignored.
geometry_msgs/Point[] polygon
