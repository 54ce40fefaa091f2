"""What a plan must keep to: obstacles, self-collision, an upright tool and the sensors' view.

Start at `constraint.py`, the interface. `upright.py` is a whole example.
The planner reads all of them through `constraint_set.py`. None of this is public.
"""
