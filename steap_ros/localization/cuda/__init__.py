"""The sums of ICP on a GPU."""
