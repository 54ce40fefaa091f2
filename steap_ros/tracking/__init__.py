"""Things that move, found among the returns that the map does not explain.

Start at `tracks.py`.
"""
