"""A number with a range and a meaning."""

from typing import Any

from pydantic import Field


def ranged(default: float, low: float, high: float, description: str) -> Any:
    return Field(default=default, ge=low, le=high, description=description)
