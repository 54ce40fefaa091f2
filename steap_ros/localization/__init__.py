"""Align range readings with the map's signed distance field.

Start at `localizer.py`. `icp.py` aligns one reading, `pose_tracker.py` follows the base from one to
the next, and `global_localization.py` finds it without a guess.
"""
