"""`steap bench harsh`: many short drives of robots with every flaw.

`suite.py` runs and scores the tasks that `tasks.py` draws, on the floor plans of `floor_plan.py`.
"""
