# The blocks of a DistanceField that changed. It applies to the field with this `id` and the revision before this one.
# One without blocks is sent every second, and only says which revision is the newest.
std_msgs/Header header
uint64 id
uint64 revision

# Block (a, b, c) holds the cells from 16 * (a, b, c) up to 16 * (a + 1, b + 1, c + 1), or to the grid's edge.
# For each block of a field: a, b, c. Then the blocks' values one after another, each laid out like a field of its own.
uint32[] obstacle_blocks
int16[] obstacle
uint32[] surface_blocks
int16[] surface
