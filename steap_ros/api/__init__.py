"""The public Python interface. It checks what it is given, and calls the core."""
