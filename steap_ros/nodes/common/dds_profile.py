"""A Fast DDS profile under which a node can be killed, and a new one connects in its place.

A process that is killed can leave its shared-memory port locked. Whoever then publishes to it
stalls: the robot's driver on `odom`, or the hardware node. UDP has no such lock, so most topics use
it. Images, clouds and whole fields would overflow its buffers, so those stay on shared memory.

Each process also chooses its own ports, because with those that Fast DDS would choose, it may never
receive anything:

- Fast DDS takes the first free port for discovery, and gives the UDP topics the next one even if
  that is not free. A process that is exiting releases the two one after the other.
- It gives a new process the shared-memory port of one that was killed. Publishers may never notice,
  and go on writing to the dead one's queue.

Type lookup is turned off as well. Fast DDS 3 asks a peer once for each type that is new to it, and
ignores all publishers and subscribers of that type until the reply comes, which may be never. ROS
matches types by name, and does not need the lookup.
"""

import ctypes
import hashlib
import os
import socket
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from xml.sax.saxutils import quoteattr

from steap_ros.nodes.standalone.distribution import is_humble
from steap_ros.resources import cache_dir
from steap_ros.settings.drivers import without_sensor_number

# The environment variable that names the profile file depends on the ROS distribution.
_JAZZY_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_KILTED_VARIABLE = "FASTDDS_DEFAULT_PROFILES_FILE"
_PROFILE_VARIABLES = (_JAZZY_VARIABLE, _KILTED_VARIABLE)

_SHARED_MEMORY_TOPICS = (
    "steap/sdf",
    "steap/black_box/map",
    "depth/image_raw",
    "points",
    "survey/depth/image_raw",
    "survey/points",
)
_PARTICIPANT_XML = """<participant profile_name="steap" is_default_profile="true"><rtps>
<participantID>${STEAP_DDS_ID}</participantID><port><offsetd3>${STEAP_DDS_OFFSET}</offsetd3></port>
<propertiesPolicy><properties><property>
<name>fastdds.type_propagation</name><value>registration_only</value>
</property></properties></propertiesPolicy>
</rtps></participant>"""
_UDP_ENDPOINT_XML = """<{0} profile_name="steap" is_default_profile="true"><unicastLocatorList>
<locator><udpv4><port>${{STEAP_DDS_PORT}}</port></udpv4></locator></unicastLocatorList></{0}>"""

# In RTPS, participant n of a domain has the port _PORT_BASE + _DOMAIN_GAIN * domain + 2 * n, plus
# an offset for each use.
_PORT_BASE = 7400
_DOMAIN_GAIN = 250
_DISCOVERY_OFFSET = 10
_MAX_PORT = 65535

_port_claims: list[socket.socket] = []  # This process's claims last while these are open.


def profile_xml(arguments: Sequence[str]) -> str:
    """The profiles for a node with this command line, whose remappings give the topics' names.

    Fast DDS fills in the ports from the environment.
    """
    remappings = dict(argument.split(":=", 1) for argument in arguments if ":=" in argument)
    namespace = remappings.get("__ns", "").rstrip("/")
    further = [name for name in remappings if without_sensor_number(name) in _SHARED_MEMORY_TOPICS]
    names = [remappings.get(name, name) for name in (*_SHARED_MEMORY_TOPICS, *further)]
    topics = sorted({name if name.startswith("/") else f"{namespace}/{name}" for name in names})
    # The middleware gives this topic a port of its own, and accepts no other.
    topics.append("ros_discovery_info")
    entries = [
        _PARTICIPANT_XML,
        _UDP_ENDPOINT_XML.format("data_reader"),
        _UDP_ENDPOINT_XML.format("data_writer"),
        *(f"<data_reader profile_name={quoteattr(topic)}/>" for topic in topics),
    ]
    return "<dds><profiles>\n" + "\n".join(entries) + "\n</profiles></dds>\n"


def configure_fast_dds(arguments: Sequence[str]) -> None:
    """Write the profile for a node with this command line, and name it in the environment.

    Call this before a node is created, and again in a forked process: the ports serve one ROS
    context. A profile of the user's own takes precedence, and other middlewares are not affected.
    """
    if is_humble():  # Its Fast DDS 2.6 cannot take a profile's ports from the environment.
        return
    folder = cache_dir() / "profiles"
    for variable in _PROFILE_VARIABLES:
        # Such a profile is inherited from the parent process, which is using its ports.
        if Path(os.environ.get(variable, "")).parent == folder:
            del os.environ[variable]
    if any(os.environ.get(variable) for variable in _PROFILE_VARIABLES):
        return
    xml = profile_xml(arguments)
    path = folder / f"{hashlib.sha256(xml.encode()).hexdigest()[:16]}.xml"
    try:
        os.environ.update(_choose_ports())
        folder.mkdir(parents=True, exist_ok=True)
        temporary = path.with_suffix(f".{os.getpid()}")  # All nodes write the file at once.
        temporary.write_text(xml)
        temporary.replace(path)
    except (OSError, ValueError, OverflowError):
        return  # Fall back on the defaults. ROS itself reports an invalid domain.
    os.environ[_profile_variable()] = str(path)


def _profile_variable() -> str:
    """The environment variable that the installed version of Fast DDS reads."""
    try:
        ctypes.CDLL("libfastrtps.so")
    except OSError:
        return _KILTED_VARIABLE
    return _JAZZY_VARIABLE


def _choose_ports() -> dict[str, str]:
    """Claim ports for this process, and return the environment variables that the profile uses.

    All ports are in the domain's own range, which may be all that a firewall allows. Discovery gets
    a port from the lower half, where peers look for it. Data get a pair from the upper half, which
    other programs reach last: the even port for UDP, and the odd one for shared memory.
    """
    while _port_claims:
        _port_claims.pop().close()
    start = _PORT_BASE + _DOMAIN_GAIN * int(os.environ.get("ROS_DOMAIN_ID") or 0)
    ports = range(start + _DISCOVERY_OFFSET, min(start + _DOMAIN_GAIN, _MAX_PORT), 2)
    half = len(ports) // 2
    discovery_port = _claim_first_free(ports[:half])
    least_recently_used = sorted(ports[half:], key=lambda port: (_last_used(port + 1), -port))
    data_port = _claim_first_free(least_recently_used)
    return {
        "STEAP_DDS_ID": str(ports.index(discovery_port)),
        "STEAP_DDS_OFFSET": str(_DISCOVERY_OFFSET + data_port + 1 - discovery_port),
        "STEAP_DDS_PORT": str(data_port),
    }


def _claim_first_free(ports: Iterable[int]) -> int:
    """Claim the first of these UDP ports that is free, and that no other node is about to open.

    The claim is the name of an abstract socket, which only one process can hold at a time, and
    which is released when that process ends. Raises `OSError` if no port is free.
    """
    for port in ports:
        with (
            suppress(OSError),
            socket.socket(socket.AF_UNIX) as claim,
            socket.socket(type=socket.SOCK_DGRAM) as probe,
        ):
            claim.bind(f"\0steap_ros/port/{port}")
            probe.bind(("", port))
            _port_claims.append(claim.dup())
            return port
    raise OSError("no port is free")


def _last_used(port: int) -> float:
    """When a shared-memory port's file was written, or 0 if there is none.

    A process that is killed leaves its file behind.
    """
    for library in ("fastdds", "fastrtps"):
        with suppress(OSError):
            return Path(f"/dev/shm/{library}_port{port}").stat().st_mtime
    return 0.0
