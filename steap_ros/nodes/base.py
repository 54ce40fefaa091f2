"""The node class that `fields.follow_field` takes, at the path that other programs import."""

from steap_ros.nodes.common.node import ERROR, OK, WARN, SteapNode

__all__ = ["ERROR", "OK", "WARN", "SteapNode"]
