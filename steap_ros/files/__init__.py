"""Reading what people type, with errors that name the file, the place and the cause.

Start at `validation.py`.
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
