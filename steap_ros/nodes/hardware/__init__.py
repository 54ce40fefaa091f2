"""The hardware node, and the standby process that stops the robot if that node dies.

Start at `node.py`. The work is done in `cores/hardware.py`.
"""
