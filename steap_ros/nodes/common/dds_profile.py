"""Give Fast DDS a profile under which a node can be killed, and a new one connects in its place.

A process that is killed can leave its shared-memory port locked, and whoever then publishes to it stalls: the robot's
driver on `odom`, or the hardware node. UDP has no such lock. Images, clouds and whole fields would overflow its
buffers, so those keep to shared memory.

Each process also chooses its ports, because those that Fast DDS would choose can leave it deaf for good:

- It takes the first free port for discovery, and gives the UDP topics the next one even if that is not free. A process
  that is ending lets go of the two one after the other.
- It gives a new process the shared-memory port of one that was killed. Publishers may never notice, and go on writing
  to the dead one's queue.

Nor does a node look up types. Fast DDS 3 asks a peer once for each type that is new to it, and ignores all publishers
and subscribers of that type until the answer comes, which may be never. ROS matches types by name.
"""

import ctypes
import hashlib
import os
import socket
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from xml.sax.saxutils import quoteattr

from steap_ros.resources import cache_dir

_JAZZY, _KILTED = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_BULK = (
    "steap/sdf",
    *(prefix + name for prefix in ("", "survey/") for name in ("depth/image_raw", "points")),
)
_PARTICIPANT = """<participant profile_name="steap" is_default_profile="true"><rtps>
<participantID>${STEAP_DDS_ID}</participantID><port><offsetd3>${STEAP_DDS_OFFSET}</offsetd3></port>
<propertiesPolicy><properties><property>
<name>fastdds.type_propagation</name><value>registration_only</value>
</property></properties></propertiesPolicy>
</rtps></participant>"""
_BY_UDP = """<{0} profile_name="steap" is_default_profile="true"><unicastLocatorList>
<locator><udpv4><port>${{STEAP_DDS_PORT}}</port></udpv4></locator></unicastLocatorList></{0}>"""

# In RTPS, participant n of a domain has the port _BASE + _DOMAIN_GAIN * domain + 2 * n, plus an offset for each use.
_BASE = 7400
_DOMAIN_GAIN = 250
_DISCOVERY_OFFSET = 10
_LAST_PORT = 65535

_claims: list[socket.socket] = []


def profiles(arguments: Sequence[str]) -> str:
    """The XML for a node with this command line, which says what its topics are called.

    Fast DDS fills in the ports from the environment.
    """
    rules = dict(word.split(":=", 1) for word in arguments if ":=" in word)
    namespace = rules.get("__ns", "").rstrip("/")
    names = [rules.get(name, name) for name in _BULK]
    topics = sorted({name if name.startswith("/") else f"{namespace}/{name}" for name in names})
    topics.append(
        "ros_discovery_info"
    )  # The middleware gives it a port of its own, and takes no other.
    entries = [_PARTICIPANT, _BY_UDP.format("data_reader"), _BY_UDP.format("data_writer")]
    entries += [f"<data_reader profile_name={quoteattr(topic)}/>" for topic in topics]
    return "<dds><profiles>\n" + "\n".join(entries) + "\n</profiles></dds>\n"


def prefer_udp(arguments: Sequence[str]) -> None:
    """Call before a node is made, and again in a forked process. The ports serve one ROS context.

    A profile of the user's own is left to decide, and so is any other middleware.
    """
    folder = cache_dir() / "profiles"
    for name in (_JAZZY, _KILTED):
        if (
            Path(os.environ.get(name, "")).parent == folder
        ):  # It is the parent process's, and so are its ports.
            del os.environ[name]
    if any(os.environ.get(name) for name in (_JAZZY, _KILTED)):
        return
    text = profiles(arguments)
    path = folder / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.xml"
    try:
        os.environ.update(_choose_ports())
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")  # All nodes write it at once.
        draft.write_text(text)
        draft.replace(path)
    except (OSError, ValueError, OverflowError):
        return  # Fast DDS's defaults serve, and ROS itself reports a domain that cannot be.
    try:
        ctypes.CDLL("libfastrtps.so")
    except OSError:
        os.environ[_KILTED] = str(path)
    else:
        os.environ[_JAZZY] = str(path)


def _choose_ports() -> dict[str, str]:
    """The profile's variables. All ports are in the domain's own range, which a firewall may have been told.

    Discovery has a port from the lower half, where peers look for it. Data have a pair from the upper half, which other
    programs reach last: the even port for the UDP topics, and the odd one for the bulk.
    """
    while _claims:
        _claims.pop().close()
    start = _BASE + _DOMAIN_GAIN * int(os.environ.get("ROS_DOMAIN_ID") or 0)
    ports = range(start + _DISCOVERY_OFFSET, min(start + _DOMAIN_GAIN, _LAST_PORT), 2)
    half = len(ports) // 2
    discovery = _claim(ports[:half])
    data = _claim(sorted(ports[half:], key=lambda port: (_last_used(port + 1), -port)))
    return {
        "STEAP_DDS_ID": str(ports.index(discovery)),
        "STEAP_DDS_OFFSET": str(_DISCOVERY_OFFSET + data + 1 - discovery),
        "STEAP_DDS_PORT": str(data),
    }


def _claim(ports: Iterable[int]) -> int:
    """The first of these UDP ports that is free, and that no other node is about to open. Raises `OSError` if none is.

    The claim is an abstract socket's name, which one process can have at a time, and which ends with that process.
    """
    for port in ports:
        with (
            suppress(OSError),
            socket.socket(socket.AF_UNIX) as claim,
            socket.socket(type=socket.SOCK_DGRAM) as trial,
        ):
            claim.bind(f"\0steap_ros/port/{port}")
            trial.bind(("", port))
            _claims.append(claim.dup())
            return port
    raise OSError("no port is free")


def _last_used(port: int) -> float:
    """When this shared-memory port's file was written, or 0 if it has none. A process that is killed leaves it."""
    for library in ("fastdds", "fastrtps"):
        with suppress(OSError):
            return Path(f"/dev/shm/{library}_port{port}").stat().st_mtime
    return 0.0
