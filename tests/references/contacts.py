"""Kersen's Eqs 1-9 as one loop over all pairs, with the draws in the order that seeds rely on."""

import math
from collections.abc import Iterator

import numpy as np

from olf_nest.anatomy.contacts import SHEATH_UM2, SPINE_UM3, Array, overlap_length


def plain_wiring(
    cones: Array,
    budgets: Array,
    dendrites: Array,
    owners: Array,
    occupied: Array,
    by_area: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[int, int, float, float]]:
    """The granule cell, mitral cell, distance and angle of each synapse."""
    for cell, (x, y, z, top_x, top_y, top_z, face, spines) in enumerate(cones):
        found = {}
        for owner, (m_x, m_y, m_z, r_m, *shape, length) in zip(owners, dendrites, strict=True):
            up = (m_z - z) / (top_z - z)
            dx, dy, r_g = x + up * (top_x - x) - m_x, y + up * (top_y - y) - m_y, up * face
            s = math.sqrt(dx * dx + dy * dy)
            if up >= 1 or s >= r_g + r_m or owner in found:
                continue
            density = 6 * spines * up * (1 - up) / (top_z - z) / (math.pi * r_g**2)
            volume = (SHEATH_UM2 - occupied[owner] * SPINE_UM3 / length) * overlap_length(
                s, r_g, r_m, *shape
            )
            if rng.random() < 1 - math.exp(-density * volume):
                found[owner] = s, r_g, r_m, math.atan2(dy, dx)
        wanted = min(len(found), budgets[cell])
        for seen, (owner, (s, r_g, r_m, toward)) in enumerate(found.items()):
            if rng.random() * (len(found) - seen) < wanted:
                r, turn = _site(s, r_g, r_m, by_area, rng)
                occupied[owner] += 1
                wanted -= 1
                yield cell, owner, r, toward + turn


def _site(
    s: float, r_g: float, r_m: float, by_area: bool, rng: np.random.Generator
) -> tuple[float, float]:
    low, high = max(0, s - r_g), min(s + r_g, r_m)
    while True:
        u = rng.random()
        r = math.sqrt(low**2 + u * (high**2 - low**2)) if by_area else low + u * (high - low)
        turn = (math.asin(r_g / s) if s > r_g else math.pi) * (2 * rng.random() - 1)
        if math.hypot(r * math.cos(turn) - s, r * math.sin(turn)) <= r_g:
            return r, turn
