"""Mapping on a GPU. Each .cu file is the twin of the Python files that it names.

Start at `backend.py`.
"""
