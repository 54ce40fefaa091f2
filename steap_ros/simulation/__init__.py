"""Scenarios, physics, sensors and the referee."""
