# The next segment of the plan, checked for collision and limits. It replaces the one before.
# One without states means stop. The frame is the odometry's, so that following it takes no tf.
std_msgs/Header header

string[] joint_names

# Each state's time in seconds after the stamp, increasing.
float64[] times
# For each state: x, y, yaw, then the joints.
float64[] positions
# For each state: the base's twist in its own frame (x, y, yaw), then the joints' speeds.
# Between states the curve is a cubic Hermite spline in the first state's tangent space.
float64[] velocities
