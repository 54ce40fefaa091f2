"""What a user says about a site: keep-out zones, speed zones and named places.

Start at `zone.py`. `site.py` reads the site file. `layers.py` lays the zones on a grid,
`annotated_map.py` hands that to the planner, and `pacing.py` slows a trajectory to the limits.
"""
