"""The future of the graph: the objective, the batch plan and the STEAP step.

Start at `Steap.step` in `steap.py`. `batch.py` makes the first plan from the seeds of `seeding/`.
"""
