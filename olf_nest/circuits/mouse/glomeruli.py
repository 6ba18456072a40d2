"""The glomerular layer: receptor bundles, and the cells that hold their release in check."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from olf_nest.anatomy.tables import Anatomy
from olf_nest.circuits.circuit import Circuit, Population, Projection
from olf_nest.circuits.mouse.settings import LOCAL_DELAY_MS, MouseSettings
from olf_nest.circuits.mouse.summed import summed
from olf_nest.circuits.wiring import TableWiring
from olf_nest.circuits.wiring_rules import GroupWiring
from olf_nest.seeds import derive_seed, generator

RECEPTOR, PERIGLOMERULAR, SHORT_AXON = "receptor", "periglomerular", "short_axon"
RECEPTOR_MODEL, LIF = "mouse_receptor", "mouse_lif"
BREADTH = "breadth"  # a column of the anatomy's glomeruli

# All chosen, but for the first.
_BREADTH_SPREAD = 0.95  # fitted: odors then correlate at 0.14, as in Chae 2019's glomeruli
BUNDLES = 5  # a glomerulus
INPUTS = 40  # of each cell, to and from short-axon cells
_AIR_SPREAD = 0.3  # SD of the logarithm over glomeruli
_REST_HZ = 8.0
_AIR_LATENCY_MS = (0, 200)
_PRESYNAPTIC_MS = 400.0
_SENSING_MS, _LOCAL_MS = 5.0, 30.0  # the periglomerular loop acts within an inhalation
_INTERNEURON_NOISE_MV = 2.0
_POOLING_MS = 300.0  # short-axon cells follow the sum over a breath, not its peak


def has_receptors(circuit: Circuit) -> bool:
    cells = circuit.populations.get(RECEPTOR)
    return cells is not None and cells.model == RECEPTOR_MODEL


def normal_quantiles(count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """In random order. Unlike draws, they give a small network the same spread as a large one."""
    return rng.permutation(ndtri((np.arange(count) + 0.5) / count))


def log_normal_factors(count: int, spread: float, rng: np.random.Generator) -> NDArray[np.float64]:
    factors = np.exp(spread * normal_quantiles(count, rng))
    return factors / factors.mean()


def split_glomeruli(anatomy: Anatomy, parts: int, seed: int) -> Anatomy:
    """A small disc has too few glomeruli to tell odors apart. Each part keeps its glomerulus's
    place, and gets a `breadth`: how likely a synthetic odor is to drive it."""
    home = anatomy.mitral.glomerulus
    glomeruli = anatomy.glomeruli.loc[anatomy.glomeruli.index.repeat(parts)].reset_index(drop=True)
    rng = generator(seed, "breadth")
    glomeruli[BREADTH] = log_normal_factors(len(glomeruli), _BREADTH_SPREAD, rng)
    mitral = anatomy.mitral.assign(glomerulus=parts * home + home.groupby(home).cumcount() % parts)
    return replace(anatomy, glomeruli=glomeruli, mitral=mitral)


def glomerular_layer(
    settings: MouseSettings, glomeruli: int, seed: int
) -> tuple[list[Population], list[Projection]]:
    """Receptors, and two loops back onto their terminals: through a glomerulus's own
    periglomerular cell, and through short-axon cells that pool the bulb."""
    rng = generator(seed, "cells", RECEPTOR)
    latencies = rng.permutation(np.linspace(*_AIR_LATENCY_MS, glomeruli))
    air, odor = (
        log_normal_factors(glomeruli, spread, rng).repeat(BUNDLES)
        for spread in (_AIR_SPREAD, settings.odor_spread)
    )
    values = {
        "rest_hz": _REST_HZ,
        "air_hz": settings.air_hz * air,
        "air_latency": latencies.repeat(BUNDLES),
        "odor_hz": settings.odor_hz * odor,
        "half_activation": settings.half_activation,
        "tau_inh": _PRESYNAPTIC_MS,
        "tau_local": _LOCAL_MS,
        "wander": settings.receptor_wander,
    }
    receptors = Population(RECEPTOR, RECEPTOR_MODEL, glomeruli * BUNDLES, values)
    noise, each = {"fast_noise": _INTERNEURON_NOISE_MV}, np.arange(glomeruli)
    local, lateral = (
        Population(name, LIF, glomeruli, noise | {"tau_exc": tau_ms}, solver="exact")
        for name, tau_ms in ((PERIGLOMERULAR, _SENSING_MS), (SHORT_AXON, _POOLING_MS))
    )
    within = TableWiring(
        each.repeat(BUNDLES), np.arange(receptors.size), settings.periglomerular_to_receptor
    )
    loops = [
        sensory_projection(
            local.name, each, settings.receptor_to_periglomerular_mv, glomeruli, seed
        ),
        Projection(local.name, RECEPTOR, within, "local_inhibition", LOCAL_DELAY_MS),
        summed(receptors, lateral, INPUTS, settings.receptor_to_short_axon_mv, "excitation", seed),
        summed(lateral, receptors, INPUTS, settings.short_axon_to_receptor, "inhibition", seed),
    ]
    return [receptors, local, lateral], loops


def sensory_projection(
    target: str, home: NDArray[np.integer], total: float, glomeruli: int, seed: int
) -> Projection:
    """Each cell takes all the bundles of its `home` glomerulus, which share the weight `total`."""
    wiring = GroupWiring(
        np.arange(glomeruli).repeat(BUNDLES),
        home,
        weight=total / BUNDLES,
        seed=derive_seed(seed, RECEPTOR, target),
    )
    return Projection(RECEPTOR, target, wiring, "excitation", LOCAL_DELAY_MS)
