"""Occupancy, signed distance fields and the files that hold maps."""
