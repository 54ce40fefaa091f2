"""Keep a loaded map up to date with what the sensors see while the robot drives.

It plays the part of the obstacle layer of a Nav2 costmap, over a static map. Start at
`live_map.py`.
"""
