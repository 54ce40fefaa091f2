"""Nav2's keep-out and speed filters, and its topic `speed_limit`."""

from functools import partial
from typing import NamedTuple

from nav2_msgs import msg
from nav_msgs.msg import OccupancyGrid
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.validate_topic_name import validate_topic_name

from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode
from steap_ros.nodes.mapper.grid_topic import read_occupancy
from steap_ros.zones.zone import SpeedLimit, ZoneChange, ZoneType, zone_from_mask

# The names that Nav2's own configurations use.
_INFO_TOPICS = ("costmap_filter_info", "keepout_costmap_filter_info", "speed_costmap_filter_info")
_QUEUE_DEPTH = 10
# Two servers may share a topic, and neither one's info may push the other's out of the queue.
_INFO_QOS = QoSProfile(depth=_QUEUE_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class _Slot(NamedTuple):
    """Each info topic has at most one keep-out filter and one speed filter."""

    info_topic: str
    keeps_out: bool


class CostmapFilters:
    """Makes a zone of each mask that a filter's info names. A goal waits until that is done."""

    def __init__(self, node: SteapNode, core: PlannerCore) -> None:
        self._node = node
        self._core = core
        self._infos: dict[_Slot, msg.CostmapFilterInfo] = {}
        self._awaited: set[_Slot] = set()
        self._zone_names: dict[_Slot, str] = {}
        self._masks: dict[str, OccupancyGrid | None] = {}  # the last on each subscribed topic
        for topic in _INFO_TOPICS:
            callback = partial(self._on_info, topic)
            node.listen(msg.CostmapFilterInfo, topic, callback, _INFO_QOS)
        node.listen(msg.SpeedLimit, "speed_limit", self._on_speed_limit, _QUEUE_DEPTH)

    def _on_speed_limit(self, message: msg.SpeedLimit) -> None:
        self._core.set_speed_limit(SpeedLimit(message.speed_limit, message.percentage))

    def _on_info(self, info_topic: str, info: msg.CostmapFilterInfo) -> None:
        if info.type not in list(ZoneType):
            raise InputError(f"the filter type {info.type} is not supported; only 0, 1 and 2 are")
        slot = _Slot(info_topic, info.type == ZoneType.KEEP_OUT)
        self._infos[slot] = info
        self._awaited.add(slot)
        self._report_awaited()
        topic = info.filter_mask_topic
        if topic not in self._masks:
            self._subscribe(topic)
        elif mask := self._masks[topic]:
            self._apply(slot, mask)

    def _subscribe(self, topic: str) -> None:
        try:
            validate_topic_name(topic)
            self._node.resolve_topic_name(topic)
        except (InvalidTopicNameException, RuntimeError, ValueError):
            raise InputError(f"its filter_mask_topic '{topic}' is not a topic's name") from None
        self._masks[topic] = None
        self._node.listen(OccupancyGrid, topic, partial(self._on_mask, topic), TRANSIENT_LOCAL_QOS)

    def _on_mask(self, topic: str, mask: OccupancyGrid) -> None:
        self._masks[topic] = mask
        slots = [slot for slot, info in self._infos.items() if info.filter_mask_topic == topic]
        self._awaited.update(slots)  # They stay so if the mask is refused.
        self._report_awaited()
        for slot in slots:
            self._apply(slot, mask)

    def _apply(self, slot: _Slot, mask: OccupancyGrid) -> None:
        """Put the mask's zone in place of the one that the filter had."""
        info = self._infos[slot]
        name = info.filter_mask_topic + ("" if slot.keeps_out else " (speed)")
        grid, values = read_occupancy(mask, self._node.settings.frames.map)
        zone_type = ZoneType(info.type)
        zone = zone_from_mask(name, zone_type, grid, values[:, :, 0], info.base, info.multiplier)
        names = self._zone_names | {slot: name}
        replaced = set(self._zone_names.values()) - set(names.values())
        present = [old for old in replaced if old in self._core.navigator.zones]
        self._core.change_zones(ZoneChange(present, {name: zone}))
        self._zone_names = names
        self._awaited.discard(slot)
        self._report_awaited()

    def _report_awaited(self) -> None:
        topics = {f"'{self._infos[slot].filter_mask_topic}'" for slot in self._awaited}
        self._core.awaited_masks = sorted(topics)
