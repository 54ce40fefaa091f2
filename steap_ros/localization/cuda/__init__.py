"""The sums of ICP on a GPU.

Start at `sums.py`.
"""
