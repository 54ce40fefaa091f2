"""Read the namespace that a user types. This needs no ROS."""

import re

from steap_ros.errors import InputError

_NAMESPACE = re.compile(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*/?)?", re.ASCII)


def parse_namespace(text: str, option: str) -> str:
    """The namespace as an absolute name. `option` is what the user typed before it."""
    if not _NAMESPACE.fullmatch(text):
        raise InputError(f"{option}{text} should be words of letters, digits and _, joined by /")
    return "/" + text.strip("/")
