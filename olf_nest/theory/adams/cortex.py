"""The cortex learns its odors and contexts once, before any granule cell exists."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from olf_nest.errors import InputError
from olf_nest.machine import require_memory
from olf_nest.seeds import generator
from olf_nest.theory.adams import kernels
from olf_nest.theory.adams.kernels import Array
from olf_nest.theory.adams.network import AdamsNetwork
from olf_nest.theory.adams.scenes import Scene
from olf_nest.theory.adams.settings import AdamsSettings

_FEWEST_PASSES, _MOST_PASSES = 5, 100


def naive_network(
    training: Sequence[Scene], settings: AdamsSettings | None = None, *, seed: int = 1
) -> AdamsNetwork:
    """A network without granule cells, whose cortex has learned the `training` scenes."""
    settings = settings or AdamsSettings()
    check_sizes(training, settings)
    bulb, cortex, m = settings.bulb, settings.cortex, len(training[0].odor)
    if cortex.odor_cells is None:
        afferents = np.eye(m)
    else:
        uniform = generator(seed, "afferents").random((cortex.odor_cells, cortex.mitral_inputs))
        afferents = np.zeros((cortex.odor_cells, m))
        np.put_along_axis(afferents, kernels.choose(uniform, m), 1.0, axis=1)
    afferents = np.pad(afferents, ((0, len(cortex.contexts) * cortex.cells_per_context), (0, 0)))
    blank = AdamsNetwork(
        settings,
        cortex.mitral_weight * afferents,
        np.zeros((len(afferents), len(afferents))),
        np.empty((0, bulb.mitral_partners)),
        np.empty((0, bulb.cortical_partners)),
        settings.turnover.start_inhibition,
    )
    return blank.with_recurrent_weights(hebbian_weights(blank, training))


def hebbian_weights(network: AdamsNetwork, scenes: Sequence[Scene]) -> Array:
    """The W_CC that Eq 4 learns afresh from `scenes`, with the granule cells left out.

    The schedule is that of the authors' program: weights start at their maximum, and each pass
    adds the increments of all scenes at once.
    """
    rule, cells = network.settings.hebbian, network.cortical_cells
    bare = replace(
        network,
        mitral_partners=network.mitral_partners[:0],
        cortical_partners=network.cortical_partners[:0],
    )
    weights = rule.max_weight * (1 - np.eye(cells))
    for done in range(1, _MOST_PASSES + 1):
        learning = bare.with_recurrent_weights(rule.recurrence * weights)
        rate = learning.steady_state(scenes).cortical_rate
        growth = rule.prefactor * (rate - rule.threshold).T @ rate - len(scenes) * rule.decay
        before, weights = weights, np.clip(weights + rule.rate * growth, 0, rule.max_weight)
        np.fill_diagonal(weights, 0)
        settled = abs(weights - before).max() < 2e-11 * len(scenes) ** 2 * cells**4
        if done >= _FEWEST_PASSES and settled:
            break
    return weights


def check_sizes(training: Sequence[Scene], settings: AdamsSettings) -> None:
    """Refuse a network that cannot be wired, or that does not fit in memory."""
    if not len(training):
        raise InputError("Give at least one training odor.")
    bulb, cortex, m = settings.bulb, settings.cortex, len(training[0].odor)
    odor_cells = cortex.odor_cells or m
    for key, wanted, cells, kind in (
        ("bulb.mitral_partners", bulb.mitral_partners, m, "mitral"),
        ("cortex.mitral_inputs", cortex.mitral_inputs, m, "mitral"),
        ("bulb.cortical_partners", bulb.cortical_partners, odor_cells, "cortical odor"),
    ):
        if wanted > cells:
            raise InputError(f"{key} = {wanted}, but there are {cells} {kind} cells. Lower it.")
    if cortex.odor_cells is None and cortex.mitral_inputs > 1:
        raise InputError(
            "cortex.mitral_inputs applies to an expanded cortex. Set cortex.odor_cells."
        )
    if len(set(cortex.contexts)) < len(cortex.contexts):
        raise InputError("cortex.contexts holds a name twice. Give each context its own.")
    cells, lanes = (
        m + odor_cells + len(cortex.contexts) * cortex.cells_per_context,
        len(training) + 3,
    )
    per_granule = 24 * (bulb.mitral_partners + bulb.cortical_partners) + 32 * lanes
    require_memory(
        (80 + 8 * lanes) * cells**2 + 3 * settings.turnover.target_cells * per_granule,
        "This network",
        "Use fewer glomeruli, training odors, cortical cells or granule cells.",
    )
