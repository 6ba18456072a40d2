"""The awake bulb: Kersen's anatomy, cells and release, under a glomerular layer."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from olf_nest.anatomy.tables import Anatomy
from olf_nest.circuits.bulb import BulbSettings, bulb, bulb_anatomy
from olf_nest.circuits.bulb_cells import MITRAL as MITRAL_CELL
from olf_nest.circuits.circuit import Circuit, Population, Projection
from olf_nest.circuits.mouse.glomeruli import (
    RECEPTOR_MODEL,
    glomerular_layer,
    normal_quantiles,
    sensory_projection,
    split_glomeruli,
)
from olf_nest.circuits.mouse.settings import LOCAL_DELAY_MS, MouseSettings
from olf_nest.circuits.wiring import TableWiring
from olf_nest.seeds import generator

MITRAL, TUFTED, GRANULE, BACKGROUND = "mitral", "tufted", "granule", "background"

# Chosen. docs/mouse.md sets them beside Kersen's.
_TAU_GABA_MS = 5.0
_GRADED_RELEASE = 0.95  # kappa times a granule cell's mean number of mitral cells
_SPIKE_MV = MITRAL_CELL["V_t"] + 5
_MITRAL_NOISE = 3.0  # mV/ms
_BACKGROUND = {"rest_hz": 40.0, "air_hz": 0.0, "sniff_hz": 0.0, "wander": 0.8}
_FEWEST_CONTACTS = 0.1  # of the mean; a cell with fewer gets less inhibition, and less bias
TUFTED_PER_GLOMERULUS, TUFTED_CONTACTS, _TUFTED_REACH_UM = 2, 200, 150.0
_TUFTED_SHARE = 0.15  # of a granule cell's mitral weight

_NMDA_OVER_AMPA = 0.84 / 0.73  # Kersen 2022
_TAU_SENSORY_MS = 14.3  # Kersen 2022
_TUFTED_GAIN, _TUFTED_RHEOBASE = 406 / 196, 95 / 111  # over mitral cells'; Burton and Urban 2014


def kersen_settings(settings: MouseSettings) -> BulbSettings:
    own = {"radius_um", "granules_per_mitral", "step_ms", "depression"}
    return BulbSettings(**settings.model_dump(include=own))


def home_glomeruli(anatomy: Anatomy) -> dict[str, NDArray[np.integer]]:
    """Of each mitral and each tufted cell."""
    tufted = np.arange(len(anatomy.glomeruli)).repeat(TUFTED_PER_GLOMERULUS)
    return {MITRAL: anatomy.mitral.glomerulus.to_numpy(), TUFTED: tufted}


def mouse_bulb(settings: MouseSettings, seed: int) -> Circuit:
    kersen = kersen_settings(settings)
    anatomy = split_glomeruli(bulb_anatomy(kersen, seed), settings.glomerulus_parts, seed)
    base = bulb(kersen, seed=seed, anatomy=anatomy)
    degree, glomeruli = anatomy.granule_degree.mean(), len(anatomy.glomeruli)
    ampa_ns = settings.mitral_to_granule_ns / degree
    base = base.with_parameters(
        GRANULE,
        g_AMPA=ampa_ns,
        g_NMDA=ampa_ns * _NMDA_OVER_AMPA,
        kappa=_GRADED_RELEASE / degree,
        tau_GABA=_TAU_GABA_MS,
    )
    contacts = _summed_weights(base, "granule_to_mitral")
    drawn = {name: base.population(MITRAL).parameters[name] for name in ("C_m", "k", "a", "b", "d")}
    mitral = _output_cells(MITRAL, settings, drawn, contacts, seed)
    tufted, pairs = _tufted_cells(settings, anatomy, seed)
    glomerular, projections = glomerular_layer(settings, glomeruli, seed)
    homes = home_glomeruli(anatomy).values()
    background = Population(BACKGROUND, RECEPTOR_MODEL, mitral.size + tufted.size, _BACKGROUND)
    for cells, home, size, first in zip(
        (mitral, tufted), homes, (1, 1 / _TUFTED_GAIN), (0, mitral.size), strict=True
    ):
        each = np.arange(cells.size)
        one_each = TableWiring(first + each, each, size * settings.background_to_mitral_ns)
        projections += [
            sensory_projection(cells.name, home, settings.receptor_to_mitral_ns, glomeruli, seed),
            Projection(BACKGROUND, cells.name, one_each, "excitation", LOCAL_DELAY_MS),
        ]
    populations = [*glomerular, background, mitral, tufted, base.population(GRANULE)]
    projections += [*base.projections.values(), *pairs]
    return Circuit(populations, projections, settings.step_ms, anatomy=anatomy)


def _summed_weights(circuit: Circuit, name: str) -> NDArray[np.float64]:
    projection = circuit.projection(name)
    sources, targets = (circuit.sizes[end] for end in (projection.source, projection.target))
    chunks = projection.wiring.chunks(sources, np.ones(targets, bool))
    return np.sum([np.bincount(one.target, one.weight, targets) for one in chunks], axis=0)


def _output_cells(
    name: str,
    settings: MouseSettings,
    drawn: dict[str, Any],
    contacts: NDArray[np.float64],
    seed: int,
) -> Population:
    spread = normal_quantiles(len(contacts), generator(seed, "cells", name))
    counted = np.maximum(contacts, _FEWEST_CONTACTS * contacts.mean())
    bias_pa = (settings.mitral_bias_pa + settings.mitral_bias_sd_pa * spread) * contacts / counted
    values = drawn | {
        "V_c": _SPIKE_MV,
        "noise": _MITRAL_NOISE,
        "tau_GABA": _TAU_GABA_MS,
        "tau_exc": _TAU_SENSORY_MS,
        "g_GABA": settings.granule_to_mitral_ns / counted,
        "I_e": bias_pa,
        "U_m": bias_pa,  # or all would fire at once, before any inhibition has built up
    }
    return Population(name, "kersen_mitral", len(contacts), values, shared_noise=False)


def _tufted_cells(
    settings: MouseSettings, anatomy: Anatomy, seed: int
) -> tuple[Population, list[Projection]]:
    """A smaller mitral cell, with the measured ratios of gain and rheobase. Nothing is fitted."""
    from scipy.spatial import KDTree

    sites = anatomy.glomeruli[["x_um", "y_um"]].to_numpy()[home_glomeruli(anatomy)[TUFTED]]
    tree, rng = KDTree(anatomy.granule[["top_x_um", "top_y_um"]]), generator(seed, TUFTED)
    reached = (tree.query_ball_point(site, _TUFTED_REACH_UM, return_sorted=True) for site in sites)
    partners = [rng.permutation(near)[:TUFTED_CONTACTS] for near in reached]
    contacts = np.array([len(own) for own in partners])
    granule, tufted = np.concatenate(partners), np.arange(len(sites)).repeat(contacts)
    mean = {name: MITRAL_CELL[name] for name in ("C_m", "k", "b", "d")}
    cells = _output_cells(TUFTED, settings, mean, contacts, seed)
    smaller = {n: cells.parameters[n] / _TUFTED_GAIN for n in (*mean, "g_GABA", "I_e", "U_m")}
    gap_mv = MITRAL_CELL["V_t"] - MITRAL_CELL["V_r"]
    rheobase_pa = (mean["b"] + mean["k"] * gap_mv) ** 2 / (4 * mean["k"])
    smaller["I_e"] = smaller["I_e"] - rheobase_pa * (_TUFTED_RHEOBASE - 1 / _TUFTED_GAIN)
    weight = _TUFTED_SHARE * len(anatomy.pair_mitral) / len(granule)
    pairs = [
        Projection(*ends, wiring, delay_ms=LOCAL_DELAY_MS, release=True)
        for ends, wiring in (
            ((TUFTED, GRANULE), TableWiring(tufted, granule, weight)),
            ((GRANULE, TUFTED), TableWiring(granule, tufted)),
        )
    ]
    return replace(cells, parameters={**cells.parameters, **smaller}), pairs
