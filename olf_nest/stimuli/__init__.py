"""Odors, sniffs and other input, as descriptions."""
