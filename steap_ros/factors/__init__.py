"""The graph's costs, one kind a file."""
