"""The `steap` command."""
