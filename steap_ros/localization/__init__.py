"""Range measurements against the map's surfaces."""
