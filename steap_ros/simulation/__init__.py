"""The built-in simulator: scenarios, physics, sensors and the referee.

Start at `closed_loop.py`, which runs a scenario against the four cores. `simulator.py` is the
simulated robot, and `referee.py` scores a run from its true state.
"""
