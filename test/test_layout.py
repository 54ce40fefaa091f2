"""The structure that docs/method.md promises."""

import ast
import re

from steap_ros.errors import Reason
from support import ROOT

LAYERS = "geometry robot mapping localization trajectory factors inference planning control simulation"
ORDER = [*LAYERS.split(), "recordings", "api", "nodes", "benchmarks", "cli"]
ROS = re.compile(r"rclpy|launch|launch_ros|tf2_ros|\w+_(msgs|interfaces)")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_packages_import_only_from_earlier_ones_and_only_nodes_imports_ros():
    for path in (ROOT / "steap_ros").glob("*/**/*.py"):
        package = path.relative_to(ROOT / "steap_ros").parts[0]
        for top, *rest in imports(path):
            assert package == "nodes" or not ROS.fullmatch(top), path
            if top == "steap_ros" and rest[0] in ORDER:
                assert ORDER.index(rest[0]) <= ORDER.index(package), path


def test_every_reason_is_documented():
    text = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    assert [reason for reason in Reason if f"`{reason.value}`" not in text] == []
