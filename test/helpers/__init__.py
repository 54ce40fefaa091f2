"""Code that several test modules share, and the plugins of pytest."""
