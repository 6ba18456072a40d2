"""The awake piriform cortex: Stern's three populations, with noise and unequal afferents."""

import numpy as np

from olf_nest.circuits.circuit import Circuit, Population, Projection, anatomy_of
from olf_nest.circuits.mouse.bulb import MITRAL, TUFTED, home_glomeruli
from olf_nest.circuits.mouse.glomeruli import LIF, log_normal_factors, normal_quantiles
from olf_nest.circuits.mouse.settings import TRACT_DELAY_MS, MouseSettings
from olf_nest.circuits.mouse.summed import WholeGroupsWiring, summed
from olf_nest.circuits.piriform import FEEDBACK, FEEDFORWARD, PYRAMIDAL
from olf_nest.seeds import derive_seed, generator

# Chosen. Inputs a cell, and the weights in mV that are not fitted.
AFFERENT_GLOMERULI = 90  # draws; a pyramidal cell takes all the mitral, or tufted, cells of each
AFFERENT_INPUTS, RECURRENT_INPUTS, POOLED_INPUTS, INHIBITORY_INPUTS = 60, 100, 500, 25
_MITRAL_TO_FEEDFORWARD_MV, _AMONG_INTERNEURONS_MV = 150.0, 40.0
_INTERNEURON_NOISE_MV = {FEEDFORWARD: 4.0, FEEDBACK: 2.0}
_REFRACTORY_MS = 2.0
_TAU_EXC_S = 0.02  # as in the model


def interneuron_count(settings: MouseSettings) -> int:
    return settings.pyramidal_cells // 8


def mouse_cortex(
    settings: MouseSettings, bulb: Circuit, seed: int, suffix: str = ""
) -> list[Population | Projection]:
    """With its afferents. `suffix` ends the populations' names, so that one bulb can drive many."""
    rng, size = generator(seed, "cells", PYRAMIDAL), settings.pyramidal_cells
    afferent = log_normal_factors(size, settings.afferent_spread, rng)
    weights_mv = {MITRAL: settings.mitral_to_pyramidal_mv, TUFTED: settings.tufted_to_pyramidal_mv}
    mean_mv = sum(weights_mv.values()) * settings.offset_hz * _TAU_EXC_S
    values = {
        "V_rest": settings.rest_mv + settings.rest_sd_mv * normal_quantiles(size, rng),
        "I_e": -mean_mv * afferent,
        "V_reset": settings.reset_mv,
        "t_ref": _REFRACTORY_MS,
        "fast_noise": settings.fast_noise_mv,
        "slow_noise": settings.slow_noise_mv,
        "common_noise": settings.common_noise_mv * (1 / afferent) / np.mean(1 / afferent),
    }
    pyramidal = Population(PYRAMIDAL + suffix, LIF, size, values, solver="exact")
    feedforward, feedback = (
        Population(
            name + suffix, LIF, interneuron_count(settings), {"fast_noise": mv}, solver="exact"
        )
        for name, mv in _INTERNEURON_NOISE_MV.items()
    )
    homes, afferents = home_glomeruli(anatomy_of(bulb)), []
    for name, weight_mv in weights_mv.items():
        own_seed = derive_seed(seed, "afferents", name)
        wiring = WholeGroupsWiring(homes[name], AFFERENT_GLOMERULI, weight_mv * afferent, own_seed)
        afferents.append(Projection(name, pyramidal.name, wiring, "excitation", TRACT_DELAY_MS))
    afferents.append(
        summed(
            bulb.population(MITRAL),
            feedforward,
            AFFERENT_INPUTS,
            _MITRAL_TO_FEEDFORWARD_MV,
            "excitation",
            seed,
            TRACT_DELAY_MS,
        )
    )
    recurrent = [
        summed(pyramidal, target, inputs, total, "excitation", seed)
        for target, inputs, total in (
            (pyramidal, RECURRENT_INPUTS, settings.pyramidal_to_pyramidal_mv),
            (feedback, POOLED_INPUTS, settings.pyramidal_to_feedback_mv),
        )
    ]
    inhibitory = [
        summed(source, target, INHIBITORY_INPUTS, total, "inhibition", seed)
        for source, target, total in (
            (feedforward, pyramidal, settings.feedforward_to_pyramidal_mv),
            (feedforward, feedforward, _AMONG_INTERNEURONS_MV),
            (feedback, pyramidal, settings.feedback_to_pyramidal_mv),
            (feedback, feedback, _AMONG_INTERNEURONS_MV),
        )
    ]
    return [pyramidal, feedforward, feedback, *afferents, *recurrent, *inhibitory]
