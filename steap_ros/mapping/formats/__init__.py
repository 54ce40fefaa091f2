"""Map files: our own archive, ROS map_server maps, meshes and point clouds.

Start at `loading.py`, which opens any of them.
"""
