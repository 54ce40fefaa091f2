"""The plain types that the parts exchange: readings, poses, goals, scenes and outcomes.

Stamps are in seconds, and a message is never changed once it is sent. Start at `readings.py` for
what the robot reports, and at `goal.py` for what the user asks.
"""
