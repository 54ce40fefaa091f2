"""From a URDF to a kinematic tree, limits and collision spheres."""
