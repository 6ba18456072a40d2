"""Experiments on the anatomical bulb alone that belong to no paper."""
