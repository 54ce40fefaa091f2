# An object whose shape is known exactly.
string name
# "box", "cylinder" or "sphere"
string type
# In metres. A box: its full x, y and z. A cylinder: its radius, and its height along z. A sphere: its radius.
float64[] size
# Its centre: in the map frame, which an empty frame_id also means, or in the tool's link for one that is in the hand.
geometry_msgs/PoseStamped pose
