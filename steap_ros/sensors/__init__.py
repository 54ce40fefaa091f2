"""The robot's sensors: decoding their messages, checking their readings, and what those show.

Start at `robot_state.py` for odometry and joint states. For range sensors, `decoding.py` reads
the ROS messages, and `free_space.py` says what a reading shows to be empty.
"""
