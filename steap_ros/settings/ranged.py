"""A helper that declares a numeric setting."""

from typing import Any

from pydantic import Field


def ranged(default: float, low: float, high: float, description: str) -> Any:
    """Return a pydantic field whose value must lie between `low` and `high`, inclusive."""
    return Field(default=default, ge=low, le=high, description=description)
