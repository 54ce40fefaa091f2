"""Make `steap_msgs` and `tf2_msgs` importable where no ROS workspace provides them.

They are built once into the user's cache, with the generators from the ROS wheels.
"""

import ctypes
import fcntl
import hashlib
import importlib
import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping
from pathlib import Path

from steap_ros.errors import InputError
from steap_ros.resources import cache_dir, install_command, share_dir

_TF2_MESSAGES = {
    "TFMessage": "geometry_msgs/TransformStamped[] transforms\n"
}  # enough for /tf on the wire
_BUILT = "steap-built"


def require_ros() -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(
            f"ROS 2 is missing: source a ROS installation, or {install_command('ros')}"
        )


def build_interfaces() -> dict[str, Path]:
    """Build what is missing. Returns the install prefix of each package that ROS does not provide."""
    require_ros()
    packages = {"steap_msgs": _own_sources(), "tf2_msgs": _declare("tf2_msgs", _TF2_MESSAGES)}
    return {
        name: _build_once(name, sources)
        for name, sources in packages.items()
        if not _provided_by_ros(name)
    }


def ensure_interfaces() -> list[Path]:
    """Build what is missing and load it into this process. Returns the install prefixes in use."""
    prefixes = build_interfaces()
    for name, prefix in prefixes.items():
        _activate(name, prefix)
    return list(prefixes.values())


def ensure_package(name: str, messages: Mapping[str, str]) -> Path | None:
    """Declare a small interface package, build it once, and load it into this process.

    `messages` holds the text of each .msg file under its type's name. They may use geometry_msgs and std_msgs.
    Returns the install prefix, or None if ROS provides a package of that name.
    """
    require_ros()
    if _provided_by_ros(name):
        return None
    prefix = _build_once(name, _declare(name, messages))
    _activate(name, prefix)
    return prefix


def link_into_environment() -> None:
    """Let any program in this virtual environment import the interfaces."""
    for prefix in ensure_interfaces():
        links = {Path(sys.prefix, "lib", path.name): path for path in prefix.glob("lib/*.so")}
        links |= {Path(sysconfig.get_path("purelib"), path.name): path for path in _modules(prefix)}
        for link, target in links.items():
            link.unlink(missing_ok=True)
            link.symlink_to(target)


def _modules(prefix: Path) -> list[Path]:
    return [path.parent for path in prefix.glob("python/*/__init__.py")]


def _provided_by_ros(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    if (
        spec is None or spec.origin is None
    ):  # The checkout's own folder imports as an empty namespace.
        return False
    return not (Path(spec.origin).resolve().parents[2] / _BUILT).exists()


def _own_sources() -> dict[str, str]:
    """The files of `steap_msgs`."""
    root = share_dir() / "steap_msgs"
    return {str(p.relative_to(root)): p.read_text() for p in sorted(root.rglob("*")) if p.is_file()}


def _declare(name: str, messages: Mapping[str, str]) -> dict[str, str]:
    """The files of a package that is built as `steap_msgs` is, and holds only these messages."""
    own = _own_sources()
    files = {f"msg/{kind}.msg": text for kind, text in messages.items()}
    listing = "".join(f"  {path}\n" for path in files)
    cmake = re.sub(r"(  (msg|srv|action)/.*\n)+", listing, own["CMakeLists.txt"])
    return {
        "CMakeLists.txt": cmake.replace("steap_msgs", name),
        "package.xml": own["package.xml"].replace("steap_msgs", name),
        **files,
    }


def _build_once(name: str, sources: dict[str, str]) -> Path:
    try:
        rclpy_version = importlib.metadata.version("ros-rclpy")
    except importlib.metadata.PackageNotFoundError:
        raise InputError(
            f"{name} is not in this ROS workspace: run 'colcon build --base-paths . steap_msgs' "
            "in the checkout, and source install/setup.bash"
        ) from None
    identity = repr((sources, sys.version, rclpy_version, importlib.metadata.version("numpy")))
    prefix = (
        cache_dir() / "interfaces" / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}"
    )
    if not (prefix / _BUILT).exists():
        prefix.mkdir(parents=True, exist_ok=True)
        with (prefix / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (prefix / _BUILT).exists():
                _build(name, sources, prefix)
                (prefix / _BUILT).touch()
    return prefix


def _build(name: str, sources: dict[str, str], prefix: Path) -> None:
    if not (shutil.which("c++") and Path(sysconfig.get_path("include"), "Python.h").exists()):
        raise InputError(
            f"building {name} takes a C++ compiler and Python's headers: apt install g++ python3-dev"
        )
    print(f"Building {name}, once. It takes up to a minute.", file=sys.stderr, flush=True)
    log_path = prefix / "build.log"
    environment = os.environ | {
        "AMENT_PREFIX_PATH": sys.prefix,
        "CMAKE_PREFIX_PATH": sys.prefix,
        "PATH": os.pathsep.join(
            [sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)]
        ),
    }
    with tempfile.TemporaryDirectory() as scratch, log_path.open("w") as log:
        for relative, text in sources.items():
            path = Path(scratch, name, relative)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        configure = [
            *("cmake", "-G", "Ninja", "-S", name, "-B", "build", "-DBUILD_TESTING=OFF"),
            f"-DCMAKE_INSTALL_PREFIX={prefix}",
            f"-DCMAKE_INSTALL_RPATH={prefix / 'lib'}",
            f"-DCMAKE_PROJECT_INCLUDE={Path(__file__).with_name('wheel_paths.cmake')}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DPYTHON_INSTALL_DIR=python",
        ]
        for command in (configure, ["cmake", "--build", "build", "--target", "install"]):
            if subprocess.run(
                command, cwd=scratch, env=environment, stdout=log, stderr=log
            ).returncode:
                raise InputError(f"building {name} failed; see {log_path}")


def _activate(name: str, prefix: Path) -> None:
    if str(prefix / "python") in sys.path:
        return
    # ROS opens type supports by their bare names, which finds those that are loaded already.
    # So do they find each other, in this order, even if an older build is linked into the environment.
    for pattern in ("generator_c", "typesupport_*_c*", "typesupport_c*", "generator_py"):
        for library in prefix.glob(f"lib/*__rosidl_{pattern}.so"):
            ctypes.CDLL(str(library))
    sys.path.insert(0, str(prefix / "python"))
    sys.modules.pop(name, None)
    importlib.invalidate_caches()
