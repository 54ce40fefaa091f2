"""`steap robot`: make a robot file from a URDF, much as the MoveIt Setup Assistant makes an SRDF.

Start at `import_robot.py`, which runs the steps in order: `base_and_joints.py` guesses what to
plan, `stated_limits.py` tightens the limits, `spheres/` fits the collision spheres,
`collision_matrix.py` finds the pairs of links that cannot be checked for self-collision,
`home_pose.py` chooses a pose, and `sensor_guesses.py` finds the sensors.
"""
