"""From a trajectory to velocity commands."""
