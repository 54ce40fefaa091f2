"""Align range readings with the map's signed distance field.

Start at `localizer.py`. `pose_tracker.py` follows the base from one reading to the next, and
`global_localization.py` finds it without a guess. `icp.py` aligns a single reading, by
`point_to_field.py` if the sensor is precise and by `beam_model.py` if it is noisy.
"""
