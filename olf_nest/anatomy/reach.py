"""Which mitral discs a granule cell's cone cuts, and at most how likely a contact is.

Nothing here is random, so cones are taken in any order: neighbours together, on vectors.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from olf_nest.machine.jit import compiled

GRID_UM = 150.0
CERTAIN = 255  # the grade of a chance that may be 1

Array = NDArray[Any]


class ReachIndex:
    """For each square of a grid, the mitral cells that a cone with its vertex there may touch."""

    def __init__(self, dendrites: Array, radius_um: float, cone_reach_um: float) -> None:
        self._side = math.ceil(2 * radius_um / GRID_UM)
        self._corner = -self._side * GRID_UM / 2
        centres = self._corner + GRID_UM * (np.arange(self._side) + 0.5)
        reach = dendrites[:, 3] + cone_reach_um + GRID_UM / math.sqrt(2)
        lists = []
        for x in centres:
            left = reach**2 - (dendrites[:, 0] - x) ** 2
            rows = np.flatnonzero(left > 0).astype(np.int32)
            ys, half_chords = dendrites[rows, 1], np.sqrt(left[rows])
            lists += [rows[np.abs(ys - y) < half_chords] for y in centres]
        self.start = np.cumsum([0, *map(len, lists)])
        self.cells = np.concatenate(lists)

    def squares(self, granule: pd.DataFrame) -> Array:
        steps = (granule[["x_um", "y_um"]].to_numpy() - self._corner) // GRID_UM
        column, row = np.clip(steps, 0, self._side - 1).astype(np.int64).T
        return column * self._side + row


def grade_pairs(
    cones: Array, squares: Array, near_start: Array, near: Array, dendrites: Array, free_um2: Array
) -> tuple[Array, Array]:
    """A byte for each cone and each dendrite listed for its square, and each cone's first byte.

    It is 0 if the two do not overlap. Otherwise the chance of a contact is less than the byte over
    `CERTAIN`, as long as no more than `free_um2` of the dendrite's sheath is free.
    """
    first = np.concatenate([[0], np.cumsum(np.diff(near_start)[squares])])
    grades = np.empty(first[-1], np.uint8)
    places, shapes = np.ascontiguousarray(dendrites[:, :4]), dendrites[:, 3:7].astype(np.float32)
    shapes[:, 1] = np.maximum(free_um2, 0) * dendrites[:, 4] * dendrites[:, 5]  # in place of α
    order = np.argsort(squares)
    for own in np.split(order, np.flatnonzero(np.diff(squares[order])) + 1) if len(order) else []:
        rows = near[near_start[squares[own[0]]] : near_start[squares[own[0]] + 1]]
        _grade(cones, own, first, places, shapes, rows, grades)
    return grades, first


@compiled(error_model="numpy")
def _grade(
    cones: Array,
    own: Array,
    first: Array,
    all_places: Array,
    all_shapes: Array,
    rows: Array,
    grades: Array,
) -> None:
    places, shapes = np.empty((4, len(rows))), np.empty((4, len(rows)), np.float32)
    for j in range(len(rows)):
        row = np.uint32(rows[j])
        for column in range(4):
            places[column, j], shapes[column, j] = all_places[row, column], all_shapes[row, column]
    ups, squares = np.empty(len(rows), np.float32), np.empty(len(rows), np.float32)
    for g in own:
        x, y, z0 = cones[g, 0], cones[g, 1], cones[g, 2]
        lean_x, lean_y, height = cones[g, 3] - x, cones[g, 4] - y, cones[g, 5] - z0
        face = cones[g, 6]
        # Each overlap uses up a random number, so this test must keep its rounding.
        for j in range(len(ups)):
            up = (places[2, j] - z0) / height
            dx, dy = x + up * lean_x - places[0, j], y + up * lean_y - places[1, j]
            square = dx * dx + dy * dy
            overlaps = (up < 1) & (square < (up * face + places[3, j]) ** 2)
            ups[j], squares[j] = up, square if overlaps else -1.0
        density = 6 * cones[g, 7] / (math.pi * face * face * height)
        _bound(ups, squares, shapes, face, density, grades[first[g] : first[g + 1]])


@compiled(error_model="numpy", fastmath={"contract", "nsz"})
def _bound(
    ups: Array, squares: Array, shapes: Array, face_um: float, density: float, grades: Array
) -> None:
    """The chance is 1 - exp(-λ), which is less than λ. Slack covers the rounding.

    The dendrite in the cone is at most its steepest df/dr, times the range of r, times the widest
    share of a circle. A negative square marks a pair that does not overlap.
    """
    zero, one, slack, top = np.float32(0), np.float32(1), np.float32(0.01), np.float32(CERTAIN)
    face, scale = np.float32(face_um), np.float32(1.01 * CERTAIN * density)
    for j in range(len(ups)):
        up, s, k, tan_m = ups[j], np.sqrt(abs(squares[j])), shapes[2, j], shapes[3, j]
        r_g = up * face
        low, high = max(zero, s - r_g), min(s + r_g, shapes[0, j])
        steep = max(zero, max(k * low - tan_m, tan_m - k * high))
        x = r_g / s
        share = (x + np.float32(0.571) * x * x * x) * np.float32(1 / math.pi)  # ≥ asin(x) / π
        share = share if x < one - slack else one
        above = scale * (one - up + np.float32(1e-6)) * shapes[1, j] * (high - low + slack) * share
        grade = one + abs(above / (up * (one + steep * steep)))
        grade = grade if grade < top else top
        grades[j] = np.int32(grade if squares[j] >= zero else zero)
