"""Rigid motions, primitive shapes and values over time."""
