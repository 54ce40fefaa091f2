"""The clients behind `steap goal`, `steap cancel`, `steap stop` and `steap release`.

Start at `session.py`. It imports little, so that a stop goes out quickly.
"""
