"""The structure that docs/architecture.md promises."""

import ast
import re

import pytest

from helpers.support import ROOT

SOURCE = ROOT / "steap_ros"
# A module or a package may import only from itself and from those before it.
ORDER = [
    *("errors", "arrays", "resources", "process", "interruption", "confinement"),
    *("compiled", "gpu"),
    *("files", "settings", "geometry", "robot", "trajectory", "messages", "sensors"),
    *("tracking", "mapping", "zones", "localization", "collision", "factors", "inference"),
    *("estimation", "planning", "navigation", "control", "cores"),
    *("simulation", "recordings", "api", "nodes", "benchmarks", "cli"),
]
ROS_PACKAGE = re.compile(r"rclpy|launch|launch_ros|tf2_ros|\w+_(msgs|interfaces)")
MAX_MODULES_IN_A_FOLDER = 15

MODULES = [path for path in SOURCE.rglob("*.py") if path != SOURCE / "__init__.py"]
FOLDERS = sorted({path.parent for path in MODULES} - {SOURCE})


def top_level_name(path):
    return path.relative_to(SOURCE).with_suffix("").parts[0]


def imported_names(path):
    """Each imported name as the list of its dotted parts."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_the_order_names_every_module_and_package():
    assert {top_level_name(path) for path in MODULES} == set(ORDER)


def test_packages_import_only_from_earlier_ones():
    for path in MODULES:
        allowed = ORDER[: ORDER.index(top_level_name(path)) + 1]
        for top, *rest in imported_names(path):
            assert top != "steap_ros" or rest[0] in allowed, path


def test_only_nodes_imports_ros():
    importers = {
        top_level_name(path)
        for path in MODULES
        if any(ROS_PACKAGE.fullmatch(top) for top, *_ in imported_names(path))
    }
    assert importers == {"nodes"}


def test_every_folder_is_small_and_says_where_to_start_reading():
    for folder in FOLDERS:
        modules = [path for path in folder.glob("*.py") if path.name != "__init__.py"]
        assert len(modules) <= MAX_MODULES_IN_A_FOLDER, folder
        docstring = ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))
        files = re.findall(r"`([\w/]+\.py)`", docstring)
        assert files, folder
        for name in files:
            assert (folder / name).is_file() or (SOURCE / name).is_file(), (folder, name)


@pytest.mark.parametrize(("tier", "mirrored"), [("unit", "."), ("system", "."), ("ros", "nodes")])
def test_test_folders_mirror_the_packages(tier, mirrored):
    tests = ROOT / "test" / tier
    for path in tests.rglob("test_*.py"):
        assert (SOURCE / mirrored / path.parent.relative_to(tests) / "__init__.py").is_file(), path
