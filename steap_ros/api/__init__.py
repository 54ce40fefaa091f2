"""The public Python interface. It checks its arguments, and calls the other packages.

Start at `planning.py` for `plan`, and at `pilot.py` for the whole loop. `simulator.py` is a robot
to try that loop on.
"""
