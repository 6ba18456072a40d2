"""Olfactory bulb and piriform cortex models for NEST."""
