"""State that a node keeps in files, so that it survives a restart by the same launcher."""

import contextlib
import hashlib
import os
from pathlib import Path

from steap_ros.errors import InputError
from steap_ros.files import atomic_write
from steap_ros.nodes.common.node import SteapNode
from steap_ros.resources import cache_dir

_START_TIME_FIELD = 19  # in /proc/PID/stat, counted from the field after the command's name


class PersistentState:
    """A `StateStore` in the user's cache folder."""

    def __init__(self, node: SteapNode) -> None:
        self._node = node

    def save(self, name: str, content: bytes) -> None:
        """Write the file atomically. A failure is reported, and not raised."""
        path = self._path(name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(path) as temporary:
                temporary.write_bytes(content)
        except (OSError, InputError) as error:
            text = f"its {name.replace('_', ' ')} would not outlast a restart: {error}"
            self._node.report_error(name, text)

    def load(self, name: str) -> bytes | None:
        path = self._path(name)
        return path.read_bytes() if path.exists() else None

    def delete(self, name: str) -> None:
        with contextlib.suppress(OSError):
            self._path(name).unlink()

    def _path(self, name: str) -> Path:
        """A file that belongs to this robot and this launcher."""
        parent_pid = os.getppid()
        identity = (
            self._node.get_namespace(),
            os.environ.get("ROS_DOMAIN_ID"),
            parent_pid,
            _start_time(parent_pid),  # Process ids are reused.
        )
        return cache_dir() / name / hashlib.sha256(repr(identity).encode()).hexdigest()[:16]


def _start_time(pid: int) -> str:
    """When a process started, in the kernel's clock ticks, or an empty string if it is unknown."""
    try:
        stat = Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return ""
    return stat.rpartition(")")[2].split()[_START_TIME_FIELD]
