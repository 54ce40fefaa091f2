"""Reading and writing files that people edit, with errors that name the file, line and cause.

Start at `validation.py`, which checks a file's content against a schema. `yaml_text.py` parses YAML
strictly, and `disk.py` decodes text and writes atomically.
"""

from steap_ros.files.disk import check_output, make_folder, read_text, reading, replacing
from steap_ros.files.validation import MAX_RADIANS, Angle, Model, OpenModel, choices, validate
from steap_ros.files.yaml_text import read_yaml

__all__ = [
    "MAX_RADIANS",
    "Angle",
    "Model",
    "OpenModel",
    "check_output",
    "choices",
    "make_folder",
    "read_text",
    "read_yaml",
    "reading",
    "replacing",
    "validate",
]
