"""Kersen's generator: place the cells, then add granule cells one at a time."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from olf_nest.anatomy.contacts import cone_table, dendrite_table, wire
from olf_nest.anatomy.growth import Growth
from olf_nest.anatomy.placement import (
    RULES,
    ParameterSet,
    Rules,
    place_glomeruli,
    place_granule_cells,
    place_granule_cells_near,
    place_mitral_cells,
    spine_budget,
)
from olf_nest.anatomy.reach import ReachIndex
from olf_nest.anatomy.tables import Anatomy
from olf_nest.errors import InputError
from olf_nest.progress import stage
from olf_nest.seeds import generator

_BATCH = 5000
_LEAN_UM = 50  # the farthest that a cone's face is shifted from its vertex


def generate_anatomy(
    radius_um: float,
    seed: int,
    granules_per_mitral: float = 15.0,
    parameters: ParameterSet = "authors",
) -> Anatomy:
    """A bulb of this radius. The mitral cells depend only on radius, seed and parameter set."""
    glomeruli = place_glomeruli(radius_um, seed)
    mitral = place_mitral_cells(glomeruli, radius_um, RULES[parameters], generator(seed, "mitral"))
    bare = without_granules(radius_um, glomeruli, mitral)
    return regrow_granules(bare, round(granules_per_mitral * len(mitral)), seed, parameters)


def without_granules(radius_um: float, glomeruli: pd.DataFrame, mitral: pd.DataFrame) -> Anatomy:
    nobody = place_granule_cells(0, 0, radius_um, RULES["paper"], generator(0))
    no_pairs = np.zeros(0, np.int32), np.zeros(0, np.float32), np.zeros(0, np.float32)
    return Anatomy(radius_um, glomeruli, mitral, nobody, np.zeros(1, np.int64), *no_pairs)


def regrow_granules(
    anatomy: Anatomy, count: int, seed: int, parameters: ParameterSet = "authors"
) -> Anatomy:
    """The same mitral cells with `count` granule cells, all of them new."""
    return add_granules(anatomy.select_granules([]), count, seed, parameters, by_place=True)


def add_granules(
    anatomy: Anatomy,
    count: int,
    seed: int,
    parameters: ParameterSet = "authors",
    *,
    near: NDArray[np.float64] | None = None,
    first_id: int | None = None,
    by_place: bool = False,
) -> Anatomy:
    """The bulb with `count` more granule cells at its end. One that finds no partner is redrawn.

    They settle anywhere or, with `near`, each under a mitral cell drawn with those probabilities.
    With `by_place`, all granule cells are then numbered anew, neighbour after neighbour.
    """
    rules, rng = RULES[parameters], generator(seed, "granule")

    def place(cells: int, first: int) -> pd.DataFrame:
        if near is None:
            return place_granule_cells(cells, first, anatomy.radius_um, rules, rng)
        hosts = anatomy.mitral.iloc[rng.choice(len(near), cells, p=near)]
        return place_granule_cells_near(hosts, first, anatomy.radius_um, rules, rng)

    return join_granules(anatomy, count, place, rules, rng, first_id=first_id, by_place=by_place)


def next_granule_id(anatomy: Anatomy) -> int:
    return int(anatomy.granule.id.max()) + 1 if len(anatomy.granule) else 0


def join_granules(
    anatomy: Anatomy,
    count: int,
    place: Callable[[int, int], pd.DataFrame],
    rules: Rules,
    rng: np.random.Generator,
    *,
    first_id: int | None = None,
    period_um: float | None = None,
    by_place: bool = False,
) -> Anatomy:
    """Wire in the cells of `place(how many, first id)`; with `period_um`, on a square torus."""
    anatomy.require_geometry("Growing granule cells")
    dendrites, occupied = dendrite_table(anatomy.mitral), anatomy.mitral_degree
    owners, cone_reach = np.arange(len(dendrites)), rules.face_radius_um[3] + _LEAN_UM
    if period_um is not None:
        dendrites, owners = _periodic_images(dendrites, period_um, cone_reach)
    # Guided cells follow their mitral cells, which the text's rules let cross the rim.
    somata = anatomy.mitral[["x_um", "y_um"]].abs().max(axis=1) + anatomy.mitral.radius_um / 10
    index = ReachIndex(dendrites, max(anatomy.radius_um, somata.max()), cone_reach)
    growth = Growth(anatomy)
    next_id = next_granule_id(anatomy) if first_id is None else first_id
    barren = 0
    with stage("Growing the bulb", count) as advance:
        while count > 0:
            born = place(min(count, _BATCH), next_id)
            lookup = index.squares(born), index.start, index.cells
            degree, *contacts = wire(
                cone_table(born),
                spine_budget(born),
                *lookup,
                dendrites,
                owners,
                occupied,
                rules.sites_uniform_by_area,
                rng,
            )
            joined = born[degree > 0]
            growth.add(joined, degree[degree > 0], contacts)
            next_id += len(born)
            count -= len(joined)
            advance(len(joined))
            barren = 0 if len(joined) else barren + len(born)
            if barren >= _BATCH:
                raise InputError("The mitral dendrites are full. Ask for fewer granule cells.")
    return growth.finished(by_place)


def _periodic_images(
    dendrites: NDArray[np.float64], period_um: float, cone_reach_um: float
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The shifted copies of the dendrites that can reach a cone in the square, and their cells."""
    turns = int(np.ceil((dendrites[:, 3].max() + cone_reach_um) / period_um))
    steps = period_um * np.arange(-turns, turns + 1)
    shifts = np.array([(x, y) for x in steps for y in steps])
    owners = np.repeat(np.arange(len(dendrites)), len(shifts))
    images = dendrites[owners]
    images[:, :2] += np.tile(shifts, (len(dendrites), 1))
    near = np.abs(images[:, :2]).max(axis=1) < period_um / 2 + images[:, 3] + cone_reach_um
    return images[near], owners[near]
