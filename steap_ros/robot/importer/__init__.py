"""`steap robot`: make a robot file from a URDF.

It fits collision spheres, guesses the roles of links and joints, and finds the link pairs that need
a self-collision check. Start at `import_robot.py`.
"""
