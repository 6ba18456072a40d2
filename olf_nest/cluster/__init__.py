"""Ranks, resumable tasks, sweeps and batch scripts."""
