"""Stand-ins for hardware and for other programs. They keep their originals' quirks."""
