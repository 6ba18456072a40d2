"""Immutable descriptions of the bulb, the piriform cortex and their loop."""
