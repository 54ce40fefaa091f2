"""Atomic writes."""

import os

import pytest

from steap_ros import InputError
from steap_ros.files import atomic_write


def test_a_write_follows_a_link_and_replaces_no_pipe(tmp_path):
    link = tmp_path / "link"
    link.symlink_to("file")
    with atomic_write(link) as draft:
        draft.write_text("new")
    assert link.is_symlink()
    assert (tmp_path / "file").read_text() == "new"

    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with pytest.raises(InputError, match="a device or a pipe"), atomic_write(pipe) as draft:
        draft.write_text("new")
    assert pipe.is_fifo()


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(InputError, match="No space left"), atomic_write(path) as draft:
        draft.symlink_to("/dev/full")
        draft.write_text("new")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_two_writers_do_not_share_a_draft_and_the_file_keeps_its_mode(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    path.chmod(0o640)
    with atomic_write(path) as first:
        first.write_text("first")
        with atomic_write(path) as second:
            second.write_text("second")
        assert path.read_text() == "second"
    assert path.read_text() == "first"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]
