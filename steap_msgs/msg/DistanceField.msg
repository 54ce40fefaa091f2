# Signed distances on a grid, negative inside. The stamp is that of the newest data in it.
std_msgs/Header header
# A number drawn for each new map, and how many DistanceFieldUpdates of it this field includes.
uint64 id
uint64 revision

# The grid's lowest corner. It may be turned about z only.
geometry_msgs/Pose origin
# A cell's edge, in metres.
float64 resolution
# Cells along x, y and z. With one cell along z, the grid holds at every height.
uint32[3] size

# Both arrays hold millimetres at the cells' centres, saturated at 32.767 m.
# Cell (i, j, k) is element (i * size[1] + j) * size[2] + k.
# To whatever is occupied or was never seen:
int16[] obstacle
# To what is occupied. Empty when it equals `obstacle`.
int16[] surface

# Only for a 2D map that was made from scans, and else empty. Three numbers a cell: the mean place of the returns in it
# along x and y, in 256ths of a cell, and how many they were. Updates leave these as they are.
uint8[] centroids

# How far real surfaces may be from the zero level of `surface`: one standard deviation, in metres.
float64 accuracy
