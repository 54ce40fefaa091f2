"""Occupancy grids, signed distance fields, and the files that hold them.

Start at `fields/distance_field.py`, whose `Map` the planner and the localizer read. `fusion/`
builds a map from readings, `formats/` reads and writes it, and `live/` keeps it up to date while
the robot drives.
"""
