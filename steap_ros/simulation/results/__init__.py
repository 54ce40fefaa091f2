"""What a run or a plan leaves behind: its record, tables, summary and picture.

Start at `record.py`. `report.py` writes the files.
"""
