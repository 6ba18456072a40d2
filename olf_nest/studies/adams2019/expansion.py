"""S6 Fig: Fig 1 with a cortex that is larger than the bulb."""

import numpy as np

from olf_nest.result import Result
from olf_nest.running.context import Context
from olf_nest.studies.adams2019 import growth, structure
from olf_nest.studies.adams2019.growth import inputs as inputs
from olf_nest.studies.adams2019.structure import figures as figures
from olf_nest.theory.adams import AdamsSettings, Scene, naive_network
from olf_nest.theory.adams.settings import CortexSettings


class ProtocolSettings(structure.ProtocolSettings):
    cortex: CortexSettings = CortexSettings(odor_cells=330, mitral_inputs=3)


def run(settings: ProtocolSettings, context: Context) -> Result:
    result = structure.run(settings, context)
    training = growth.prepare_odors(settings, context).training
    mirrored = settings.model.changed({"cortex.odor_cells": None, "cortex.mitral_inputs": 1})
    seeds = [growth.network_seed(context, network) for network in range(settings.networks)]
    shares = {
        key: [_active_share(model, training, seed) for seed in seeds]
        for key, model in (("active_share", settings.model), ("active_share_unexpanded", mirrored))
    }
    return Result(
        result.tables | {"replicates": result.replicates.assign(**shares)},
        result.summary | {key: float(np.mean(values)) for key, values in shares.items()},
        result.run,
    )


def _active_share(model: AdamsSettings, training: list[Scene], seed: int) -> float:
    """The cortical odor cells above half their greatest rate, before neurogenesis."""
    network = naive_network(training, model, seed=seed)
    rates = network.steady_state(training).cortical_rate[:, : network.odor_cells]
    return float((rates > model.cortex.max_rate / 2).mean())
