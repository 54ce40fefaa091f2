# What the hardware node tells the planner: in answer to each trajectory, and at once when `hold` changes.

# Drawn anew each time the node starts. A change of this, or of the count below, aborts the goal.
uint64 run
uint32 emergency_stops

# Whether the base, and the arm, take commands.
bool has_base
bool has_arm

# Why the robot may not move, if it may not: "emergency_stop", "restarted", "off_path", "frozen", "astray", "stop_zone", "stale", "driver", "sensor" or "inactive".
string hold
# The same in a sentence.
string message
