"""The robot's sensors: whether their readings can be trusted, and what a reading shows.

Start at `robot_state.py` for odometry and joint states, and at `free_space.py` for range sensors.
"""
