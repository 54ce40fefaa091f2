"""Files in which a node leaves something for the one that its launcher restarts in its place."""

import contextlib
import hashlib
import os
from pathlib import Path

from steap_ros.errors import InputError
from steap_ros.files import replacing
from steap_ros.nodes.base import SteapNode
from steap_ros.resources import cache_dir


def keep(node: SteapNode, kind: str, content: bytes) -> None:
    path = _path(kind, node.get_namespace())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)
    except (OSError, InputError) as error:
        node.complain(kind, f"its {kind.replace('_', ' ')} would not outlast a restart: {error}")


def recall(node: SteapNode, kind: str) -> bytes | None:
    path = _path(kind, node.get_namespace())
    return path.read_bytes() if path.exists() else None


def forget(node: SteapNode, kind: str) -> None:
    with contextlib.suppress(OSError):
        _path(kind, node.get_namespace()).unlink()


def _path(kind: str, namespace: str) -> Path:
    """Named after the robot and the parent process, with the time of its start, since process ids come round again."""
    parent = os.getppid()
    try:
        started = Path(f"/proc/{parent}/stat").read_text().rpartition(")")[2].split()[19]
    except OSError:
        started = ""
    identity = repr((namespace, os.environ.get("ROS_DOMAIN_ID"), parent, started))
    return cache_dir() / kind / hashlib.sha256(identity.encode()).hexdigest()[:16]
