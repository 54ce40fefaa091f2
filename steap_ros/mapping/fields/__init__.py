"""Euclidean signed distance fields (ESDFs): computing, sampling and updating them.

Start at `distance_field.py`. `distance_transform.py` computes a whole field, and `incremental.py`
keeps one up to date while a map is built.
"""
