"""The `steap` command, with one module for each subcommand.

Start at `main.py`, which declares the arguments. A subcommand's module has one entry point,
`execute`, which takes the parsed arguments and returns the exit status.
"""
