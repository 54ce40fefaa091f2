"""The `steap` command, with one module for each subcommand.

Start at `main.py`.
"""
