"""An edit or an upgrade never runs old compiled code."""

import shutil
import subprocess
import sys

import pytest

from helpers.support import ROOT

MODULES = {
    "deep": "DEPTH = 1\n",
    "constants": "from steap_ros.sample.deep import DEPTH\n\nFLOOR = 10 * DEPTH\n",
    "called": "from steap_ros.compiled import leaf\n\n\n@leaf\ndef offset():\n    return 100\n",
    "unrelated": "OTHER = 1\n",
    "user": """from steap_ros.compiled import kernel
from steap_ros.sample import called
from steap_ros.sample.constants import (
    FLOOR,
)


@kernel
def height():
    return FLOOR + called.offset()
""",
}
CALL = "from steap_ros.sample.user import height; print(height(), len(height.stats.cache_hits))"


@pytest.fixture(scope="module")
def compiled_once(tmp_path_factory):
    """A package with our compiler's set-up and the modules above, and its cache."""
    folder = tmp_path_factory.mktemp("package")
    (folder / "steap_ros/sample").mkdir(parents=True)
    for name in ("compiled", "resources", "errors"):
        shutil.copy(ROOT / f"steap_ros/{name}.py", folder / "steap_ros")
    for name, source in {"__init__": "", "../__init__": "", **MODULES}.items():
        (folder / f"steap_ros/sample/{name}.py").write_text(source)
    assert call_kernel(folder) == (110, False)
    return folder


def call_kernel(folder):
    """Call the kernel in a new process. Returns its value, and whether it came from the cache."""
    environment = {"XDG_CACHE_HOME": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    output = subprocess.check_output([sys.executable, "-c", CALL], cwd=folder, env=environment)
    value, hits = output.split()
    return int(value), bool(int(hits))


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("constants", "10", "20", (120, False)),
        ("deep", "1", "3", (130, False)),
        ("called", "100", "200", (210, False)),
        ("unrelated", "1", "2", (110, True)),
    ],
)
def test_a_kernel_is_compiled_again_if_and_only_if_what_it_imports_changes(
    compiled_once, module, old, new, expected
):
    path = compiled_once / f"steap_ros/sample/{module}.py"
    path.write_text(MODULES[module].replace(old, new))
    try:
        assert call_kernel(compiled_once) == expected
    finally:
        path.write_text(MODULES[module])


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_anew(compiled_once, pattern):
    for file in (compiled_once / "cache").rglob(pattern):
        file.write_bytes(file.read_bytes()[:40])
    assert [call_kernel(compiled_once) for _ in range(2)] == [(110, False), (110, True)]


def test_damaged_object_code_is_not_loaded(compiled_once):
    for file in (compiled_once / "cache").rglob("*.nbc"):
        before, magic, code = file.read_bytes().partition(b"\x7fELF")
        file.write_bytes(before + magic + b"\xff" * len(code[:400]) + code[400:])
    assert [call_kernel(compiled_once) for _ in range(2)] == [(110, False), (110, True)]


def test_an_entry_in_the_place_of_another_is_not_loaded(compiled_once):
    folder = compiled_once / "cache"
    for file in folder.rglob("user.height*.nbc"):
        shutil.copy(next(folder.rglob("called.offset*.nbc")), file)
    assert [call_kernel(compiled_once) for _ in range(2)] == [(110, False), (110, True)]


def test_kernels_run_where_no_cache_can_be_made(compiled_once, tmp_path, capfd):
    shutil.copytree(compiled_once / "steap_ros", tmp_path / "steap_ros")
    (tmp_path / "cache").touch()
    assert [call_kernel(tmp_path) for _ in range(2)] == [(110, False)] * 2
    assert "set XDG_CACHE_HOME" in capfd.readouterr().err
