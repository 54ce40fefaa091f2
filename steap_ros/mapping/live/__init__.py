"""Keep a loaded map up to date with what the sensors see while the robot drives.

Start at `live_map.py`.
"""
