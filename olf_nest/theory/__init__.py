"""Closed forms and steady-state rate models."""
