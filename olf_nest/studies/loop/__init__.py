"""Experiments on the anatomical bulb joined to the piriform cortex."""
