"""Store the zones and the speed limit, so that a restarted planner finds them again."""

import base64
import json
import zlib
from collections.abc import Mapping
from dataclasses import astuple
from functools import lru_cache
from typing import Any

import numpy as np

from steap_ros.mapping.grid import Grid
from steap_ros.zones.zone import MaskZone, PolygonZone, SpeedLimit, Zone, ZoneType


def zones_to_bytes(zones: Mapping[str, Zone]) -> bytes:
    """Serialize zones as JSON."""
    return json.dumps({name: _to_json(zone) for name, zone in zones.items()}).encode()


def zones_from_bytes(content: bytes) -> dict[str, Zone]:
    """The inverse of `zones_to_bytes`."""
    return {name: _from_json(entry) for name, entry in json.loads(content).items()}


def changes_to_bytes(site: Mapping[str, Zone], zones: Mapping[str, Zone]) -> bytes:
    """Serialize how the `zones` differ from those of the `site` file. A removed one is null."""
    changes = {name: _to_json(zone) for name, zone in zones.items() if site.get(name) is not zone}
    return json.dumps(changes | {name: None for name in site if name not in zones}).encode()


def with_changes_from_bytes(site: Mapping[str, Zone], content: bytes) -> dict[str, Zone]:
    """The zones of a `site` file, which may be another by now, after `changes_to_bytes`."""
    changes = json.loads(content)
    kept = {name: zone for name, zone in site.items() if name not in changes}
    return kept | {name: _from_json(entry) for name, entry in changes.items() if entry}


def speed_limit_to_bytes(limit: SpeedLimit) -> bytes:
    """Serialize a speed limit as JSON."""
    return json.dumps(astuple(limit)).encode()


def speed_limit_from_bytes(content: bytes) -> SpeedLimit:
    """The inverse of `speed_limit_to_bytes`."""
    return SpeedLimit(*json.loads(content))


def _to_json(zone: Zone) -> dict[str, Any]:
    if isinstance(zone, PolygonZone):
        return {"type": zone.type, "corners": zone.corners_map.tolist(), "limit": zone.limit}
    return {"type": zone.type, "grid": astuple(zone.grid), "limits": _packed_limits(zone)}


@lru_cache(maxsize=8)
def _packed_limits(mask: MaskZone) -> str:
    """A large mask is slow to pack, and it is stored again whenever a polygon comes or goes."""
    return base64.b64encode(zlib.compress(mask.limits.tobytes(), level=1)).decode()


def _from_json(entry: dict[str, Any]) -> Zone:
    zone_type = ZoneType(entry["type"])
    if "corners" in entry:
        return PolygonZone(zone_type, np.array(entry["corners"]), entry["limit"])
    origin, yaw, resolution, shape = entry["grid"]
    limits = np.frombuffer(zlib.decompress(base64.b64decode(entry["limits"])), dtype=np.float32)
    grid = Grid(tuple(origin), yaw, resolution, tuple(shape))
    return MaskZone(zone_type, grid, limits.reshape(shape[:2]))
