"""The documentation keeps up with the code."""

import json
import re

from helpers.support import ROOT
from steap_ros.errors import Reason
from steap_ros.settings import Settings


def test_every_reason_is_documented():
    text = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    assert [reason for reason in Reason if f"`{reason.value}`" not in text] == []


def test_every_parameter_is_documented_with_its_default_and_meaning():
    page = (ROOT / "docs/parameters.md").read_text()
    rows = re.findall(r"^\| `(\S+)` \| `(.*)` \|.*\| (.*) \|$", page, re.M)
    expected = []
    for name, default in Settings().to_parameters(*Settings.model_fields).items():
        section, key = name.split(".")
        field = Settings.model_fields[section].annotation.model_fields[key]
        expected.append((name, json.dumps(default), field.description))
    assert rows == expected


def test_the_parameters_that_can_be_set_are_listed():
    page = (ROOT / "docs/parameters.md").read_text()
    section = page.partition("## Changing them while the nodes run")[2].partition("\n## ")[0]
    first_column = " ".join(re.findall(r"^\| ([^|]*)", section, re.M))
    assert sorted(re.findall(r"`(\S+)`", first_column)) == sorted(Settings.live_names())


def test_every_field_of_the_action_is_documented():
    definition = (ROOT / "steap_msgs/action/Move.action").read_text()
    fields = re.findall(r"^[\w/\[\]]+ ([a-z_]+)$", definition, re.M)
    page = (ROOT / "docs/ros.md").read_text()
    assert len(fields) > 10
    assert [name for name in fields if f"`{name}`" not in page] == []


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in anchors, (page, anchor)


def test_the_files_that_the_pages_for_developers_name_exist():
    for page in ("architecture.md", "contributing.md", "cuda.md"):
        for name in re.findall(
            r"(?<![\w./])((?:\w+/)+\w+\.py)", (ROOT / "docs" / page).read_text()
        ):
            assert (ROOT / name).is_file() or (ROOT / "steap_ros" / name).is_file(), (page, name)
