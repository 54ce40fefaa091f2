"""Files in which a node leaves something for the one that its launcher restarts in its place."""

import hashlib
import os
from pathlib import Path

from steap_ros.resources import cache_dir


def keepsake(kind: str, namespace: str) -> Path:
    """Named after the robot and the parent process, with the time of its start, since process ids come round again."""
    parent = os.getppid()
    try:
        started = Path(f"/proc/{parent}/stat").read_text().rpartition(")")[2].split()[19]
    except OSError:
        started = ""
    identity = repr((namespace, os.environ.get("ROS_DOMAIN_ID"), parent, started))
    return cache_dir() / kind / hashlib.sha256(identity.encode()).hexdigest()[:16]
