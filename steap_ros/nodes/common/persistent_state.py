"""Files in which a node leaves something for the one that its launcher restarts in its place."""

import contextlib
import hashlib
import os
from pathlib import Path

from steap_ros.errors import InputError
from steap_ros.files import replacing
from steap_ros.nodes.common.node import SteapNode
from steap_ros.resources import cache_dir


class PersistentState:
    """A core's `StateStore`."""

    def __init__(self, node: SteapNode) -> None:
        self._node = node

    def keep(self, name: str, content: bytes) -> None:
        path = self._path(name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                draft.write_bytes(content)
        except (OSError, InputError) as error:
            self._node.log_dropped(
                name, f"its {name.replace('_', ' ')} would not outlast a restart: {error}"
            )

    def recall(self, name: str) -> bytes | None:
        path = self._path(name)
        return path.read_bytes() if path.exists() else None

    def forget(self, name: str) -> None:
        with contextlib.suppress(OSError):
            self._path(name).unlink()

    def _path(self, name: str) -> Path:
        """Named after the robot, the parent process and when that started, since process ids come round again."""
        parent = os.getppid()
        try:
            started = Path(f"/proc/{parent}/stat").read_text().rpartition(")")[2].split()[19]
        except OSError:
            started = ""
        identity = repr(
            (self._node.get_namespace(), os.environ.get("ROS_DOMAIN_ID"), parent, started)
        )
        return cache_dir() / name / hashlib.sha256(identity.encode()).hexdigest()[:16]
