"""The ROS side of `cores/management/managed_state.py`.

`lifecycle.py` has the lifecycle's services, and `parameters.py` the parameters that can be set.
"""
