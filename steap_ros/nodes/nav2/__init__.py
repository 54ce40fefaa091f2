"""Nav2's interface, served by the planner node, so that Nav2's clients work unchanged.

Start at `interface.py`. The fields of nav2_msgs differ between ROS distributions, and `results.py`
hides that.
"""
