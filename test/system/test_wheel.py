"""The wheel, installed away from the checkout. It borrows this environment's libraries, to be quick."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

from helpers.support import ROOT, write_scenario
from steap_ros.resources import cache_dir

DATA = ["config", "launch", "ros1", "steap_msgs", "urdf", "worlds"]
LEFTOVERS = ["build", "dist", "install", "log", "out"]
LOAD = """
import sys
from steap_ros.files import read_yaml
from steap_ros.resources import find
for name in sys.argv[1:]:
    print(find("robot", read_yaml(find("scenario", name, "worlds"))["robot"], "config/robots"))
"""


def run(*command, cwd, **more):
    """Without the checkout on the path."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | more
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def files_in(folder):
    return {
        path.relative_to(folder)
        for path in folder.rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }


def lend_kernels(site, cache):
    """Numba names a cache's folder after the source's, so the wheel would compile all again."""

    def name(folder):
        return f"{folder.name}_{hashlib.sha1(str(folder).encode()).hexdigest()}"

    for package in (
        path.parent.relative_to(ROOT) for path in (ROOT / "steap_ros").rglob("__init__.py")
    ):
        for compiled in cache_dir().glob(f"kernels/*/{name(ROOT / package)}"):
            shutil.copytree(
                compiled, cache / "steap_ros/kernels" / compiled.parent.name / name(site / package)
            )


def test_the_wheel_holds_all_that_the_commands_need(tmp_path):
    source, prefix = tmp_path / "source", tmp_path / "venv é"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", *LEFTOVERS)
    )
    run(
        sys.executable,
        "-c",
        "from setuptools import build_meta; build_meta.build_wheel('..')",
        cwd=source,
    )
    shutil.rmtree(source)
    venv.create(prefix, symlinks=True)
    python, [wheel] = prefix / "bin/python", tmp_path.glob("*.whl")
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-compile",
        wheel,
        cwd=tmp_path,
    )
    [site] = prefix.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(
        "\n".join(path for path in sys.path if path.endswith("-packages"))
    )

    share = prefix / "share/steap_ros"
    for installed, name in [(site, "steap_ros"), *((share, folder) for folder in DATA)]:
        assert files_in(installed / name) == files_in(ROOT / name)
    assert "usage: steap" in run(prefix / "bin/steap", "--help", cwd=tmp_path)
    scenarios = [path.stem for path in (ROOT / "worlds").glob("*.yaml")]
    folders = run(python, "-c", LOAD, *scenarios, cwd=tmp_path).splitlines()
    assert len(folders) == len(scenarios) > 0 and all(
        Path(folder).is_relative_to(share) for folder in folders
    )

    lend_kernels(site, tmp_path / "cache")
    run(
        prefix / "bin/steap",
        "plan",
        write_scenario(tmp_path),
        "--out",
        "out",
        cwd=tmp_path,
        XDG_CACHE_HOME=tmp_path / "cache",
    )
    assert json.loads((tmp_path / "out/summary.json").read_text())["success"]


def test_help_and_the_package_import_no_library():
    script = "import sys, steap_ros.cli.main; print(*sys.modules)"
    assert not {"numpy", "pydantic", "yaml", "rclpy"} & set(
        run(sys.executable, "-c", script, cwd=ROOT).split()
    )
