"""Kersen's generator: place the cells, then add granule cells one at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from olf_nest.anatomy.contacts import ReachIndex, cone_table, dendrite_table, wire
from olf_nest.anatomy.placement import (
    RULES,
    ParameterSet,
    place_glomeruli,
    place_granule_cells,
    place_mitral_cells,
    spine_budget,
)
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
    glomeruli = place_glomeruli(radius_um, generator(seed, "glomeruli"))
    rules = RULES[parameters]
    mitral = place_mitral_cells(glomeruli, radius_um, rules, generator(seed, "mitral"))
    nobody = place_granule_cells(0, 0, radius_um, rules, generator(seed))
    no_pairs = np.zeros(0, np.int32), np.zeros(0, np.float32), np.zeros(0, np.float32)
    bare = Anatomy(radius_um, glomeruli, mitral, nobody, np.zeros(1, np.int64), *no_pairs)
    grown = add_granules(bare, round(granules_per_mitral * len(mitral)), seed, parameters)
    # Neighbours get neighbouring numbers, which keeps a mitral cell's targets close in memory.
    strip = grown.granule.top_x_um // 100
    return grown.select_granules(np.lexsort((grown.granule.top_y_um, strip)))


def add_granules(
    anatomy: Anatomy, count: int, seed: int, parameters: ParameterSet = "authors"
) -> Anatomy:
    """The bulb with `count` more granule cells at its end. One that finds no partner is redrawn."""
    rules, rng = RULES[parameters], generator(seed, "granule")
    dendrites, occupied = dendrite_table(anatomy.mitral), anatomy.mitral_degree
    index = ReachIndex(dendrites, anatomy.radius_um, rules.face_radius_um[3] + _LEAN_UM)
    cells, degrees = [anatomy.granule], [anatomy.granule_degree]
    pairs = [[anatomy.pair_mitral, anatomy.pair_distance_um, anatomy.pair_angle]]
    next_id = int(anatomy.granule.id.max()) + 1 if len(anatomy.granule) else 0
    barren = 0
    with stage("Growing the bulb", count) as advance:
        while count > 0:
            born = place_granule_cells(min(count, _BATCH), next_id, anatomy.radius_um, rules, rng)
            lookup = index.squares(born), index.start, index.cells
            degree, *contacts = wire(
                cone_table(born),
                spine_budget(born),
                *lookup,
                dendrites,
                occupied,
                rules.sites_uniform_by_area,
                rng,
            )
            cells.append(born[degree > 0])
            degrees.append(degree[degree > 0])
            pairs.append(contacts)
            next_id += len(born)
            count -= len(cells[-1])
            advance(len(cells[-1]))
            barren = 0 if len(cells[-1]) else barren + len(born)
            if barren >= _BATCH:
                raise InputError("The mitral dendrites are full. Ask for fewer granule cells.")
    mitral, distance, angle = (np.concatenate(column) for column in zip(*pairs, strict=True))
    return replace(
        anatomy,
        granule=pd.concat(cells, ignore_index=True),
        pair_start=np.concatenate([[0], np.cumsum(np.concatenate(degrees))]),
        pair_mitral=mitral,
        pair_distance_um=distance,
        pair_angle=angle,
    )
