"""Reading and writing files that people edit, with errors that name the file, line and cause.

Start at `validation.py`, which checks a file's content against a schema. `yaml_text.py` parses YAML
strictly, and `disk.py` decodes text and writes atomically. `side_files.py` names further outputs.
"""

from steap_ros.files.disk import (
    atomic_write,
    check_output,
    errors_naming_file,
    make_output_folder,
    read_text,
)
from steap_ros.files.validation import (
    MAX_RADIANS,
    Angle,
    PartialSchema,
    Schema,
    format_choices,
    validate,
)
from steap_ros.files.yaml_text import read_yaml

__all__ = [
    "MAX_RADIANS",
    "Angle",
    "PartialSchema",
    "Schema",
    "atomic_write",
    "check_output",
    "errors_naming_file",
    "format_choices",
    "make_output_folder",
    "read_text",
    "read_yaml",
    "validate",
]
