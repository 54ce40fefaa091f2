"""Reading what is left of a bag's file that `rosbags` cannot open, or cannot read to its end.

Start at `bag_part.py`, which falls back on `salvaged_file.py`. `ros1.py` and `mcap.py` find a
file's records without its index, by the walk in `records.py`. `sqlite.py` finds a database's rows.
"""
