"""Launch arguments: how they are declared, and how their text is parsed."""

from typing import NamedTuple

from steap_ros.errors import InputError

_MAX_SEED = 2**63 - 1  # the largest integer that a ROS parameter holds


class Argument(NamedTuple):
    """The declaration of a launch argument. As in `ros2 launch`, its value is always text."""

    default: str
    description: str


def parse_bool(name: str, text: str) -> bool:
    """The value of the argument `name`, which must be true, false, 1 or 0."""
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name}:={text} should be true or false")
    return text.lower() in ("true", "1")


def parse_seed(text: str) -> int:
    """The value of the argument `seed`."""
    if not is_whole_number(text, _MAX_SEED):
        raise InputError(f"seed:={text} is not a whole number from 0 up")
    return int(text)


def is_whole_number(text: str, maximum: int) -> bool:
    """Whether the text is a decimal number from 0 to `maximum`, with no more digits than that."""
    # The length comes first, because `int` raises an error for thousands of digits.
    return text.isdecimal() and len(text) <= len(str(maximum)) and int(text) <= maximum
