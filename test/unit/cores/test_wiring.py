"""The table of topics agrees with the cores."""

import pytest

from steap_ros.cores import wiring
from steap_ros.cores.hardware import HardwareCore
from steap_ros.cores.localizer import LocalizerCore
from steap_ros.cores.mapper import MapperCore
from steap_ros.cores.planner import PlannerCore


@pytest.mark.parametrize("core", [MapperCore, LocalizerCore, PlannerCore, HardwareCore])
def test_a_core_has_exactly_the_callbacks_that_the_table_names(core):
    named = {
        topic.subscribers[core.name]
        for topic in wiring.TOPICS.values()
        if core.name in topic.subscribers
    }
    defined = {name for name in dir(core) if name.startswith("on_")}
    assert named == defined
