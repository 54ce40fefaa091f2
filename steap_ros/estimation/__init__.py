"""The past of the graph: where the robot has been, and how well that is known.

Start at `estimator.py`. `arrival.py` decides from measurements whether the goal is reached.
"""
