"""Reading what people type, with errors that name the file, the place and the cause."""

from steap_ros.files.disk import read_text, reading, replacing
from steap_ros.files.validation import Angle, Model, OpenModel, choices, validate
from steap_ros.files.yaml_text import read_yaml

__all__ = ["Angle", "Model", "OpenModel", "choices", "read_text", "read_yaml", "reading", "replacing", "validate"]
