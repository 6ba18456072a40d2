"""Geometry of the bulb and the wiring that follows from it."""
