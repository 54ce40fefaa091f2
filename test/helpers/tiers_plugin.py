"""Run the slowest tier of tests first, and run each test that needs the wall clock alone."""

import fcntl

import pytest

_SLOWEST_FIRST = ["ros", "system", "unit"]


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "wall_clock: it runs in real time, and so while no other test does"
    )


def pytest_collection_modifyitems(items):
    """Sort the short tests late, so that the workers end together. Wall-clock tests come last."""

    def rank(item):
        tier = item.path.relative_to(item.config.rootpath / "test").parts[0]
        tier_rank = _SLOWEST_FIRST.index(tier) if tier in _SLOWEST_FIRST else 0
        return _needs_wall_clock(item), tier_rank

    items.sort(key=rank)


@pytest.fixture(scope="session")
def machine_lock(tmp_path_factory, worker_id):
    """A file that all workers of this run have open."""
    own_folder = tmp_path_factory.getbasetemp()
    common_folder = own_folder if worker_id == "master" else own_folder.parent
    with (common_folder / "machine.lock").open("w") as file:
        yield file


@pytest.fixture(autouse=True)
def hold_machine_lock(request, machine_lock):
    """A wall-clock test holds the lock alone. All other tests share it."""
    fcntl.flock(machine_lock, fcntl.LOCK_EX if _needs_wall_clock(request.node) else fcntl.LOCK_SH)
    yield
    fcntl.flock(machine_lock, fcntl.LOCK_UN)


def _needs_wall_clock(item):
    return item.get_closest_marker("wall_clock") is not None
