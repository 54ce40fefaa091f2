"""The health of several range sensors."""

from steap_ros.messages.readings import SensorKey
from steap_ros.sensors.registry import SensorRegistry

FRONT = SensorKey("base_link", "cloud", "/front")
REAR = SensorKey("base_link", "cloud", "/rear")


def test_sensors_in_one_frame_have_their_own_rates_and_watchdogs():
    registry = SensorRegistry(timeout=1.0)
    registry.expected_topics = ["/front", "/rear"]
    for step in range(10):
        registry.add_usable(FRONT, step / 10)
    assert "no reading has arrived on /rear" in registry.problem(0.9)
    for stamp in (0.4, 0.9):
        registry.add_usable(REAR, stamp)
    assert registry.problem(0.9) is None
    assert list(registry.summary(0.9).values()) == ["10.0 Hz", "2.0 Hz"]
    assert registry.problem(2.0) == "the last cloud of 'base_link' on /front is stamped 1.1 s ago"
    registry.add_usable(FRONT, 2.0)
    assert registry.problem(2.0) is None
    assert "on /rear" in registry.problem(2.2)
