"""The rate model of Adams et al. (2019), PLoS Comput Biol 15: e1006611, at its steady states."""

from olf_nest.theory.adams.checkpoint import load_checkpoint, save_checkpoint
from olf_nest.theory.adams.cortex import hebbian_weights, naive_network
from olf_nest.theory.adams.evolution import Evolution
from olf_nest.theory.adams.network import AdamsNetwork, SteadyState
from olf_nest.theory.adams.scenes import Scene, gaussian_odor
from olf_nest.theory.adams.selectivity import wiring_selectivity
from olf_nest.theory.adams.settings import AdamsSettings
from olf_nest.theory.adams.survival import survival_probability

__all__ = [
    "AdamsNetwork",
    "AdamsSettings",
    "Evolution",
    "Scene",
    "SteadyState",
    "gaussian_odor",
    "hebbian_weights",
    "load_checkpoint",
    "naive_network",
    "save_checkpoint",
    "survival_probability",
    "wiring_selectivity",
]
