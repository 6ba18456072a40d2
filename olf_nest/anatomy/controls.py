"""Bulbs that lack one feature of the anatomy (Kersen 2022, S2 and S3 Figs)."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from olf_nest.anatomy.generator import join_granules, without_granules
from olf_nest.anatomy.placement import (
    RULES,
    ParameterSet,
    glomerulus_count,
    grow_cones,
    place_mitral_cells,
)
from olf_nest.anatomy.tables import Anatomy
from olf_nest.seeds import generator


def distance_independent_anatomy(anatomy: Anatomy, seed: int) -> Anatomy:
    """The same cells and mean degrees, with every pair joined with the same probability.

    A synapse lies anywhere on the line from the mitral soma to the granule cell's vertex.
    """
    anatomy.require_geometry("Distance-independent wiring")
    rng, cells = generator(seed, "distance-independent"), len(anatomy.mitral)
    probability = len(anatomy.pair_mitral) / max(1, cells * len(anatomy.granule))
    degree = rng.binomial(cells, probability, len(anatomy.granule))
    partners = [np.sort(rng.choice(cells, count, replace=False)) for count in degree]
    mitral = np.concatenate([np.zeros(0, np.int32), *partners], dtype=np.int32)
    dx, dy = (
        np.repeat(anatomy.granule[axis].to_numpy(np.float32), degree)
        - anatomy.mitral[axis].to_numpy(np.float32)[mitral]
        for axis in ("x_um", "y_um")
    )
    return replace(
        anatomy,
        pair_start=np.concatenate([[0], np.cumsum(degree)]),
        pair_mitral=mitral,
        pair_distance_um=np.hypot(dx, dy) * rng.random(len(mitral), np.float32),
        pair_angle=np.arctan2(dy, dx),
    )


def periodic_anatomy(
    radius_um: float,
    seed: int,
    granules_per_mitral: float = 15.0,
    parameters: ParameterSet = "authors",
) -> Anatomy:
    """A bulb without a rim: a square torus with the area of a disc of this radius.

    A dendrite that leaves on one side comes back on the other, and may meet a granule cell more
    than once; a pair still has one synapse at most.
    """
    side = math.sqrt(math.pi) * radius_um
    rules, rng = replace(RULES[parameters], keep_inside_rim=False), generator(seed, "periodic")
    places = rng.uniform(-side / 2, side / 2, (glomerulus_count(radius_um), 2))
    glomeruli = pd.DataFrame(places, columns=["x_um", "y_um"])
    mitral = place_mitral_cells(glomeruli, radius_um, rules, rng)
    mitral[["x_um", "y_um"]] = (mitral[["x_um", "y_um"]] + side / 2) % side - side / 2

    def place(cells: int, first_id: int) -> pd.DataFrame:
        x, y = rng.uniform(-side / 2, side / 2, (2, cells))
        return grow_cones(x, y, first_id, radius_um, rules, rng)

    bare = without_granules(radius_um, glomeruli, mitral)
    count = round(granules_per_mitral * len(mitral))
    return join_granules(bare, count, place, rules, rng, period_um=side)
