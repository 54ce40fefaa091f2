"""`steap robot`: make a robot file from a URDF, much as the MoveIt Setup Assistant makes an SRDF.

Start at `import_robot.py`, which runs the steps in order: `base_and_joints.py` guesses what to
plan, `sphere_model.py` fits the collision spheres, `collision_matrix.py` finds the pairs of links
that need no self-collision check, `home_pose.py` chooses a pose, and `sensor_guesses.py` finds the
sensors.
"""
