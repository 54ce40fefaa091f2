"""The order of the tiers, and a machine to themselves for the tests that need the wall clock."""

import fcntl

import pytest

_SLOWEST_FIRST = ["ros", "system", "unit"]


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "wall_clock: it runs in real time, and so while no other test does"
    )


def pytest_collection_modifyitems(items):
    """The short tests fill the workers up evenly. Those that run alone come last."""

    def rank(item):
        tier = item.path.relative_to(item.config.rootpath / "test").parts[0]
        return _needs_wall_clock(item), _SLOWEST_FIRST.index(tier) if tier in _SLOWEST_FIRST else 0

    items.sort(key=rank)


@pytest.fixture(scope="session")
def machine_lock(tmp_path_factory, worker_id):
    """A file that all workers of this run have open."""
    own = tmp_path_factory.getbasetemp()
    with ((own if worker_id == "master" else own.parent) / "machine.lock").open("w") as file:
        yield file


@pytest.fixture(autouse=True)
def share_of_the_machine(request, machine_lock):
    fcntl.flock(machine_lock, fcntl.LOCK_EX if _needs_wall_clock(request.node) else fcntl.LOCK_SH)
    yield
    fcntl.flock(machine_lock, fcntl.LOCK_UN)


def _needs_wall_clock(item):
    return item.get_closest_marker("wall_clock") is not None
