"""Helpers that declare a numeric setting."""

from typing import Any

from pydantic import Field
from pydantic.fields import FieldInfo


def ranged(default: float, low: float, high: float, description: str) -> Any:
    """Return a pydantic field whose value must lie between `low` and `high`, inclusive."""
    return Field(default=default, ge=low, le=high, description=description)


def live(default: float, low: float, high: float, description: str) -> Any:
    """Return a `ranged` field that may be changed while the nodes run.

    Every core that uses it has to take the new value in its `_apply_settings`.
    """
    return Field(
        default=default, ge=low, le=high, description=description, json_schema_extra={"live": True}
    )


def is_live(field: FieldInfo) -> bool:
    return field.json_schema_extra == {"live": True}


def range_of(field: FieldInfo) -> tuple[float, float] | None:
    """The lowest and the highest value of a `ranged` field, or None for any other."""
    lows = [limit.ge for limit in field.metadata if hasattr(limit, "ge")]
    highs = [limit.le for limit in field.metadata if hasattr(limit, "le")]
    return (lows[0], highs[0]) if lows and highs else None
