"""How near a robot is to itself: by its spheres, and by its links' own shapes where those are near.

Start at `model.py`. `link_solids.py` has the shapes, and `convex_distance.py` measures between two.
"""
