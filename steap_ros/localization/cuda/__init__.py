"""Sum the normal equations of ICP on a GPU.

Start at `sums.py`, which launches the kernel in sums.cu.
"""
