"""Which mitral dendrites a granule cell's spines reach (Kersen 2022, Eqs 1-9), compiled."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Numba caches this file with what it takes from these two, and sees no change to them alone.
from olf_nest.anatomy.reach import CERTAIN, grade_pairs
from olf_nest.anatomy.stream import Stream, borrowed, draw
from olf_nest.machine.jit import compiled

SHEATH_UM2 = 2.32 * math.pi  # Eq 5: the cross-section within a spine's reach of a dendrite
SPINE_UM3 = 0.58

# Gauss-Legendre in θ, with r = middle - half cos θ, which smooths the square roots at both ends.
_THETA, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NODES = -np.cos(np.pi / 2 * (_THETA + 1))
_WEIGHTS = _WEIGHTS * np.pi / 2 * np.sin(np.pi / 2 * (_THETA + 1))
# acos(x) / sqrt(1 - x) on [0, 1], highest power first: a Chebyshev fit, good to 1e-8.
_ACOS = tuple(
    np.polynomial.Chebyshev.interpolate(lambda x: np.arccos(x) / np.sqrt(1 - x), 8, (0, 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)
# The rows of a table of pairs: the arguments of `overlap_length`, contacts for each µm of dendrite,
# and the centre of the cone's section as seen from the mitral cell's.
_S, _R_G, _R_M, _ALPHA, _K, _TAN_M, _PER_UM, _DX, _DY = range(9)

Array = NDArray[Any]


def dendrite_table(mitral: pd.DataFrame) -> Array:
    """A row a cell: x, y, z, radius, then α, k and tan m of Eq 24 (Eqs 29-31), then length."""
    tan_m = np.sqrt(1 / mitral.centre_density - 1)
    k = tan_m / (mitral.peak_fraction * mitral.radius_um)
    alpha = mitral.dendrite_um / (np.arctan(k * mitral.radius_um - tan_m) + np.arctan(tan_m))
    place = mitral[["x_um", "y_um", "z_um", "radius_um"]]
    return np.ascontiguousarray(np.column_stack([place, alpha, k, tan_m, mitral.dendrite_um]))


def cone_table(granule: pd.DataFrame) -> Array:
    names = ["x_um", "y_um", "z_um", "top_x_um", "top_y_um", "top_z_um", "radius_um", "spines"]
    return np.ascontiguousarray(granule[names].to_numpy(np.float64, copy=True))


@compiled(error_model="numpy")
def _whole_circles(s: float, r_g: float, r_m: float, alpha: float, k: float, tan_m: float) -> float:
    if s >= r_g:
        return 0.0
    return alpha * (math.atan(k * min(r_g - s, r_m) - tan_m) + math.atan(tan_m))


@compiled(error_model="numpy")
def overlap_length(s: float, r_g: float, r_m: float, alpha: float, k: float, tan_m: float) -> float:
    """Eqs 38-53: the dendrite of a mitral disc that lies in a disc of radius r_g, s away.

    All the cases are one integral, over r, of df/dr times the share of the circle of radius r that
    is inside the other disc.
    """
    length = _whole_circles(s, r_g, r_m, alpha, k, tan_m)
    low, high = abs(s - r_g), min(s + r_g, r_m)
    if high > low:
        half = (high - low) / 2
        for i in range(len(_NODES)):
            r = low + half * (1 + _NODES[i])
            cosine = min(1.0, max(-1.0, (r * r + s * s - r_g * r_g) / (2 * r * s)))
            slope = alpha * k / (1 + (k * r - tan_m) ** 2)
            length += _WEIGHTS[i] * half * slope * math.acos(cosine) / math.pi
    return length


@compiled(error_model="numpy", fastmath={"contract", "nsz"})
def rough_arcs(pairs: Array, count: int, lengths: Array) -> None:
    """`overlap_length` without its whole circles, within 1e-7 of its value, on vectors."""
    ss, r_gs, r_ms = pairs[_S], pairs[_R_G], pairs[_R_M]
    alphas, ks, tans = pairs[_ALPHA], pairs[_K], pairs[_TAN_M]
    for n in range(count):
        lengths[n] = 0
    for i in range(len(_NODES)):
        node, weight = 1 + _NODES[i], _WEIGHTS[i] / math.pi
        for n in range(count):
            s, r_g = ss[n], r_gs[n]
            low = abs(s - r_g)
            half = max(0.0, min(s + r_g, r_ms[n]) - low) / 2
            r = low + half * node
            cosine = (r * r + s * s - r_g * r_g) / max(2 * r * s, 1e-300)
            x, series = min(1.0, abs(cosine)), 0.0
            for factor in _ACOS:
                series = series * x + factor
            arc = math.sqrt(1 - x) * series
            slope = alphas[n] * ks[n] / (1 + (ks[n] * r - tans[n]) ** 2)
            lengths[n] += weight * half * slope * (arc if cosine > 0 else math.pi - arc)


@compiled(error_model="numpy")
def _touches(u: float, pairs: Array, n: int, arcs: float) -> bool:
    """Eq 7, for the uniform number u. Only a near miss needs the exact integral."""
    s, r_g, r_m = pairs[_S, n], pairs[_R_G, n], pairs[_R_M, n]
    shape = s, r_g, r_m, pairs[_ALPHA, n], pairs[_K, n], pairs[_TAN_M, n]
    chance = 1 - math.exp(-pairs[_PER_UM, n] * (_whole_circles(*shape) + arcs))
    if not abs(u - chance) > 1e-6:
        chance = 1 - math.exp(-pairs[_PER_UM, n] * overlap_length(*shape))
    return u < chance


@compiled(error_model="numpy")
def _site(
    dx: float, dy: float, r_g: float, r_m: float, by_area: bool, stream: Stream
) -> tuple[float, float, Stream]:
    """Radius and angle, about the mitral centre, of a random point that is in both discs."""
    s = math.sqrt(dx * dx + dy * dy)
    low, high = max(0.0, s - r_g), min(s + r_g, r_m)
    widest = math.asin(r_g / s) if s > r_g else math.pi
    while True:
        u, stream = draw(stream)
        r = math.sqrt(low**2 + u * (high**2 - low**2)) if by_area else low + u * (high - low)
        u, stream = draw(stream)
        turn = widest * (2 * u - 1)
        if r * r + s * s - 2 * r * s * math.cos(turn) <= r_g * r_g:
            return r, math.atan2(dy, dx) + turn, stream


def wire(
    cones: Array,
    budgets: Array,
    squares: Array,
    near_start: Array,
    near: Array,
    dendrites: Array,
    owners: Array,
    occupied: Array,
    by_area: bool,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, Array]:
    """Join granule cells one after another, counting each mitral cell's synapses in `occupied`.

    Cell g is tested against the rows of `dendrites` listed for its square of the grid. `owners`
    has each row's mitral cell, in order; on a torus a cell has several rows. Returns each granule
    cell's degree, and the mitral cell, distance and angle of each synapse.
    """
    free_um2 = SHEATH_UM2 - occupied[owners] * SPINE_UM3 / dendrites[:, 7]  # it only shrinks
    grades, first = grade_pairs(cones, squares, near_start, near, dendrites, free_um2)
    on_torus = bool((owners[1:] == owners[:-1]).any())
    degree, room = np.zeros(len(cones), np.int64), budgets.sum()
    synapses = np.empty(room, np.int32), np.empty(room, np.float32), np.empty(room, np.float32)
    graded = grades, first, near, near_start[squares]
    with borrowed(rng) as words:
        _join(
            cones,
            budgets,
            graded,
            dendrites,
            owners,
            occupied,
            on_torus,
            by_area,
            words,
            degree,
            synapses,
        )
    mitral, distance, angle = (column[: degree.sum()] for column in synapses)
    return degree, mitral, distance, angle


@compiled(error_model="numpy")
def _join(
    cones: Array,
    budgets: Array,
    graded: tuple[Array, Array, Array, Array],
    dendrites: Array,
    owners: Array,
    occupied: Array,
    on_torus: bool,
    by_area: bool,
    words: Array,
    degree: Array,
    synapses: tuple[Array, Array, Array],
) -> None:
    """A cell draws a number for each overlap, then for each contact and its site, in that order.

    Each loop over a cell's pairs does one thing, so that the processor can work on many at once.
    """
    (grades, first, near, near_first), (mitral, distance, angle) = graded, synapses
    room = len(dendrites) + 1
    listed, reached = np.empty(room, np.uint32), np.empty(room, np.uint32)
    draws, arcs, pairs = np.empty(room), np.empty(room), np.empty((9, room))
    total, stream = 0, (words[0], words[1], words[2], words[3])
    for g in range(len(cones)):
        own, rows = grades[first[g] : first[g + 1]], near[near_first[g] :]
        count = _list_overlaps(own, listed)
        if not on_torus:  # there, whether a row draws depends on the rows before it
            count, stream = _sift(own, listed[:count], draws, stream)
        for n in range(count):
            reached[n] = rows[listed[n]]
        _describe(cones[g], reached[:count], dendrites, owners, occupied, pairs)
        rough_arcs(pairs, count, arcs)
        found, last_owner = 0, -1
        for n in range(count):
            if on_torus:
                if owners[reached[n]] == last_owner:
                    continue
                draws[n], stream = draw(stream)
                if draws[n] * CERTAIN >= own[listed[n]]:
                    continue
            touches = _touches(draws[n], pairs, n, arcs[n])
            listed[found] = n
            found += touches
            if on_torus and touches:
                last_owner = owners[reached[n]]
        wanted = degree[g] = min(found, budgets[g])
        for i in range(found):  # a random subset, in order
            u, stream = draw(stream)
            if u * (found - i) < wanted:
                n = listed[i]
                mitral[total] = owners[reached[n]]
                distance[total], angle[total], stream = _site(
                    pairs[_DX, n], pairs[_DY, n], pairs[_R_G, n], pairs[_R_M, n], by_area, stream
                )
                occupied[mitral[total]] += 1
                total += 1
                wanted -= 1
    words[0], words[1] = stream[0], stream[1]


@compiled()
def _list_overlaps(grades: Array, listed: Array) -> Any:
    count = np.uint64(0)
    for j in range(len(grades)):  # without a branch
        listed[count] = j
        count += np.uint64(grades[j] > 0)
    return count


@compiled(error_model="numpy")
def _sift(grades: Array, listed: Array, draws: Array, stream: Stream) -> tuple[Any, Stream]:
    """Draw for each listed pair, and move to the front those that its grade leaves a chance."""
    count = np.uint64(0)
    for n in range(len(listed)):
        j = listed[n]
        u, stream = draw(stream)
        listed[count], draws[count] = j, u
        count += np.uint64(u * CERTAIN < grades[j])
    return count, stream


@compiled(error_model="numpy")
def _describe(
    cone: Array, rows: Array, dendrites: Array, owners: Array, occupied: Array, pairs: Array
) -> None:
    """Fill a column of `pairs` for each of these rows of `dendrites`."""
    x, y, z0, face = cone[0], cone[1], cone[2], cone[6]
    lean_x, lean_y, height = cone[3] - x, cone[4] - y, cone[5] - z0
    density = 6 * cone[7] / (math.pi * face * face * height)
    for n in range(len(rows)):  # a short loop has many reads of scattered rows under way
        m = rows[n]
        pairs[_DX, n] = dendrites[m, 0]
        pairs[_PER_UM, n] = occupied[np.uint64(owners[m])] * SPINE_UM3 / dendrites[m, 7]
    for n in range(len(rows)):
        m = rows[n]
        up = (dendrites[m, 2] - z0) / height
        dx, dy = x + up * lean_x - pairs[_DX, n], y + up * lean_y - dendrites[m, 1]
        free = SHEATH_UM2 - pairs[_PER_UM, n]  # Eqs 5, 9
        pairs[_S, n], pairs[_R_G, n] = math.sqrt(dx * dx + dy * dy), up * face
        for column in range(4):
            pairs[_R_M + column, n] = dendrites[m, 3 + column]
        pairs[_PER_UM, n] = free * density * (1 - up) / up  # Eqs 3, 6
        pairs[_DX, n], pairs[_DY, n] = dx, dy
