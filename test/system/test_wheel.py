"""The wheel, installed away from the checkout. For speed, it uses this environment's libraries."""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

from helpers.support import ROOT, read_summary, write_scenario
from steap_ros.resources import cache_dir

SHARED_FOLDERS = ["config", "launch", "ros1", "steap_msgs", "urdf", "worlds"]
BUILD_OUTPUTS = ["build", "dist", "install", "log", "out"]
PRINT_ROBOT_FILES = """
import sys
from steap_ros.files import read_yaml
from steap_ros.resources import find_file
for name in sys.argv[1:]:
    scenario = read_yaml(find_file("scenario", name, "worlds"))
    print(find_file("robot", scenario["robot"], "config/robots"))
"""


def run(*command, cwd, **variables):
    """Run a command without the checkout on the Python path, and return what it prints."""
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def files_in(folder):
    return {
        path.relative_to(folder)
        for path in folder.rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }


def build_wheel(folder):
    """Build from a copy of the checkout, which is then removed. Returns the wheel's path."""
    source = folder / "source"
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", *BUILD_OUTPUTS)
    shutil.copytree(ROOT, source, ignore=ignored)
    script = "from setuptools import build_meta; build_meta.build_wheel('..')"
    run(sys.executable, "-c", script, cwd=source)
    shutil.rmtree(source)
    [wheel] = folder.glob("*.whl")
    return wheel


def install(wheel, prefix):
    """Install into a new virtual environment, and return its site-packages folder."""
    venv.create(prefix, symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", prefix / "bin/python"
    run(*pip, "install", "--no-deps", "--no-compile", wheel, cwd=wheel.parent)
    [site] = prefix.glob("lib/*/site-packages")
    libraries = [path for path in sys.path if path.endswith("-packages")]
    (site / "borrowed.pth").write_text("\n".join(libraries))
    return site


def copy_compiled_kernels(site, cache):
    """Numba names a cache's folder after the source's, so the wheel would compile all again."""

    def cache_name(folder):
        return f"{folder.name}_{hashlib.sha1(str(folder).encode()).hexdigest()}"

    for init_file in (ROOT / "steap_ros").rglob("__init__.py"):
        package = init_file.parent.relative_to(ROOT)
        for compiled in cache_dir().glob(f"kernels/*/{cache_name(ROOT / package)}"):
            target = cache / "steap_ros/kernels" / compiled.parent.name / cache_name(site / package)
            shutil.copytree(compiled, target)


def test_the_wheel_holds_all_that_the_commands_need(tmp_path):
    prefix = tmp_path / "venv é"
    site = install(build_wheel(tmp_path), prefix)
    share = prefix / "share/steap_ros"
    steap = prefix / "bin/steap"

    assert files_in(site / "steap_ros") == files_in(ROOT / "steap_ros")
    for name in SHARED_FOLDERS:
        assert files_in(share / name) == files_in(ROOT / name)
    assert "usage: steap" in run(steap, "--help", cwd=tmp_path)

    scenarios = [path.stem for path in (ROOT / "worlds").glob("*.yaml")]
    output = run(prefix / "bin/python", "-c", PRINT_ROBOT_FILES, *scenarios, cwd=tmp_path)
    robot_files = output.splitlines()
    assert len(robot_files) == len(scenarios) > 0
    assert all(Path(path).is_relative_to(share) for path in robot_files)

    cache = tmp_path / "cache"
    copy_compiled_kernels(site, cache)
    run(steap, "plan", write_scenario(tmp_path), "--out", "out", cwd=tmp_path, XDG_CACHE_HOME=cache)
    assert read_summary(tmp_path / "out")["success"]


def test_help_and_the_package_import_no_library():
    script = "import sys, steap_ros.cli.main; print(*sys.modules)"
    imported = set(run(sys.executable, "-c", script, cwd=ROOT).split())
    assert not {"numpy", "pydantic", "yaml", "rclpy"} & imported
