"""The definitions of message types, for a bag that any program can read."""

import importlib
import re
from collections.abc import Iterable
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

# From the names in IDL, which rclpy gives, to those in a .msg file.
_PRIMITIVES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}
_FIELD_TYPE = re.compile(r"(?P<sequence>sequence<)?(?P<element>[\w/]+)>?(?P<size>\[\d+\])?")


def type_name(message_type: type) -> str:
    """A class's name in ROS, such as sensor_msgs/msg/Image."""
    return f"{message_type.__module__.partition('.')[0]}/msg/{message_type.__name__}"


def typestore_for(message_types: Iterable[type]) -> Typestore:
    """A store of the standard types, and of these."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    for message_type in message_types:
        _register(store, message_type)
    return store


def _register(store: Typestore, message_type: Any) -> None:
    """Define a type and those that it holds. It must have no bounded string or sequence."""
    if type_name(message_type) in store.types:
        return
    lines = []
    for name, field_type in message_type.get_fields_and_field_types().items():
        parts = _FIELD_TYPE.fullmatch(field_type)
        assert parts, field_type
        element = parts["element"]
        package, is_nested, nested_name = element.partition("/")
        if is_nested:
            _register(store, getattr(importlib.import_module(f"{package}.msg"), nested_name))
        brackets = "[]" if parts["sequence"] else parts["size"] or ""
        lines.append(f"{_PRIMITIVES.get(element, element)}{brackets} {name}")
    store.register(get_types_from_msg("\n".join(lines), type_name(message_type)))
