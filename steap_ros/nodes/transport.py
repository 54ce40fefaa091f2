"""Have Fast DDS deliver all but the bulk over UDP, even within one machine.

A process that is killed can leave its shared-memory port locked, and whoever then publishes to it hangs: the robot's
driver on `odom`, or the hardware node. UDP has no such lock. Images, clouds and whole fields would overflow its
buffers, so those keep to shared memory.
"""

import ctypes
import hashlib
import os
from collections.abc import Sequence
from xml.sax.saxutils import quoteattr

from steap_ros.resources import cache_dir

_JAZZY, _KILTED = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_BULK = ("steap/sdf", *(prefix + name for prefix in ("", "survey/") for name in ("depth/image_raw", "points")))
_BY_UDP = """<{0} profile_name="steap" is_default_profile="true">
<unicastLocatorList><locator><udpv4><port>0</port></udpv4></locator></unicastLocatorList></{0}>"""


def profiles(arguments: Sequence[str]) -> str:
    """The XML for a node with this command line, which says what its topics are called."""
    rules = dict(word.split(":=", 1) for word in arguments if ":=" in word)
    namespace = rules.get("__ns", "").rstrip("/")
    names = [rules.get(name, name) for name in _BULK]
    topics = sorted({name if name.startswith("/") else f"{namespace}/{name}" for name in names})
    topics.append("ros_discovery_info")  # The middleware gives it a port of its own, and takes no other.
    entries = [_BY_UDP.format("data_reader"), _BY_UDP.format("data_writer")]
    entries += [f"<data_reader profile_name={quoteattr(topic)}/>" for topic in topics]
    return "<dds><profiles>\n" + "\n".join(entries) + "\n</profiles></dds>\n"


def prefer_udp(arguments: Sequence[str]) -> None:
    """Call before a node is made. A profile of the user's own is left to decide, and so is any other middleware."""
    if any(os.environ.get(name) for name in (_JAZZY, _KILTED)):
        return
    text = profiles(arguments)
    path = cache_dir() / "profiles" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.xml"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")  # All nodes write it at once.
        draft.write_text(text)
        draft.replace(path)
    except OSError:
        return
    try:
        ctypes.CDLL("libfastrtps.so")
    except OSError:
        os.environ[_KILTED] = str(path)
    else:
        os.environ[_JAZZY] = str(path)
