"""Birth and activity-dependent death of granule cells, step by step."""

from array import array
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from olf_nest.errors import InputError, SimulationError
from olf_nest.progress import stage
from olf_nest.seeds import derive_seed, generator
from olf_nest.theory.adams import kernels
from olf_nest.theory.adams.cortex import check_sizes
from olf_nest.theory.adams.kernels import Array
from olf_nest.theory.adams.network import AdamsNetwork
from olf_nest.theory.adams.scenes import Scene
from olf_nest.theory.adams.solver import Granules
from olf_nest.theory.adams.survival import survival_probability

_JACOBIAN_LIFE = 250  # steps; inverting the Jacobians costs as much as about 40
# The authors' control of g: a factor for each ratio of the cell count to its target that is passed.
_CONTROL = ((1.2, 1.02), (1.5, 1.1), (1.8, 1.2))
_CONTROL_STARTS, _BIRTHS_PAUSE, _WEAKEST_INHIBITION = 0.7, 2, 1e-10
# Granule cells that barely survive inhibit a mitral cell by a third of the strongest input in the
# paper's networks. Once it is this many times that input, mitral cells no longer matter to them.
_RUNAWAY = 30


class RunawayInhibition(SimulationError):
    """No inhibitory weight can hold the granule cells to their target number."""


class Evolution:
    """A network that lives among the `training` scenes. `advance` moves it on.

    A step's random numbers depend on the seed and the step's number alone, so the outcome does
    not depend on how the steps are split between calls, copies or checkpoints.
    """

    def __init__(self, network: AdamsNetwork, training: Sequence[Scene], *, seed: int = 1) -> None:
        check_sizes(training, network.settings)
        derive_seed(seed)
        self.training, self.seed = tuple(training), int(seed)
        self.cell_ids = np.arange(network.granule_cells)  # a cell keeps its number for life
        self.cells_born = network.granule_cells
        self.controlling = False  # whether the count has come near enough for g to be adjusted
        self.solver = network.solver(training)
        kinds = {"granule_cells": "q", "inhibition": "d", "integrated": "b"}
        self.records: dict[str, Any] = {name: array(kind) for name, kind in kinds.items()}
        self._network, self._granules = network, network.granules
        self._runaway_inhibition = _runaway_inhibition(network, training)

    @property
    def step(self) -> int:
        """The number of steps taken."""
        return len(self.records["inhibition"])

    @property
    def network(self) -> AdamsNetwork:
        mitral, cortical, g = self._granules
        return replace(
            self._network, mitral_partners=mitral, cortical_partners=cortical, inhibition=g
        )

    @property
    def history(self) -> pd.DataFrame:
        """After each `step`: `granule_cells`, `inhibition`, and whether it had to be `integrated`
        in time because Newton steps failed."""
        columns = {name: np.array(values) for name, values in self.records.items()}
        table = pd.DataFrame({"step": np.arange(1, self.step + 1), **columns})
        return table.astype({"integrated": bool})

    def set_recurrent_weights(self, weights: Array) -> None:
        """Give the cortex another W_CC from now on, as when a memory is erased."""
        self._network, state = self._network.with_recurrent_weights(weights), self.solver.state
        self.solver = self._network.solver(self.training)
        self.solver.state = state
        self.solver.settle(self._granules, self._network.settings.solver.evolution_tolerance)

    def advance(
        self,
        steps: int,
        *,
        births: int | None = None,
        death: bool = True,
        adjust_inhibition: bool = True,
    ) -> AdamsNetwork:
        """Take `steps` steps and return the network. `births` a step replaces the settings' own."""
        births = self._network.settings.turnover.births if births is None else births
        for name, count in (("steps", steps), ("births", births)):
            if not isinstance(count, Integral) or count < 0:
                raise InputError(f"{name} must be a whole number, 0 or more, not {count!r}.")
        with threadpool_limits(1), stage("Neurogenesis", steps) as progress:
            for _ in range(steps):
                try:
                    self._take_step(births, death, adjust_inhibition)
                except SimulationError as error:
                    raise type(error)(f"Step {self.step + 1:,}: {error}") from None
                progress(1)
        return self.network

    def _take_step(self, births: int, death: bool, adjust_inhibition: bool) -> None:
        network, settings = self._network, self._network.settings
        rng = generator(self.seed, "neurogenesis", self.step)
        mitral, cortical, g = self._granules
        fullness = len(mitral) / settings.turnover.target_cells
        self.controlling |= fullness > _CONTROL_STARTS
        if adjust_inhibition and self.controlling:
            g = self._adjusted(g, fullness)
        if fullness >= _BIRTHS_PAUSE:
            births = 0
        new = kernels.choose(rng.random((births, mitral.shape[1])), network.mitral_cells)
        mitral = np.concatenate([mitral, new])
        new = kernels.choose(rng.random((births, cortical.shape[1])), network.odor_cells)
        cortical = np.concatenate([cortical, new])
        ids = np.concatenate([self.cell_ids, self.cells_born + np.arange(births)])

        granules, tolerance = Granules(mitral, cortical, g), settings.solver.evolution_tolerance
        if self.step == 0:  # no steady state is near yet
            self.solver.settle(granules, tolerance)
        tracked = self.solver.track(granules, tolerance)
        if death:
            chance = survival_probability(
                self.solver.granule,
                activity_threshold=settings.bulb.granule_threshold,
                survival_threshold=settings.turnover.survival_threshold,
                slope=settings.turnover.survival_slope,
            )
            alive = np.flatnonzero(rng.random(len(ids)) < chance)
            mitral, cortical, ids = (part.take(alive, axis=0) for part in (mitral, cortical, ids))

        self._granules, self.cell_ids = Granules(mitral, cortical, g), ids
        self.cells_born += births
        for record, value in zip(self.records.values(), (len(ids), g, not tracked), strict=True):
            record.append(value)
        if self.step % _JACOBIAN_LIFE == 0:
            self.solver.inverses = None

    def _adjusted(self, g: float, fullness: float) -> float:
        for ratio, factor in _CONTROL:
            if fullness > ratio:
                g *= factor
            elif fullness < 1 / ratio:
                g /= factor
        if g > self._runaway_inhibition:
            raise RunawayInhibition(
                f"Inhibition has risen to {g:.3g} and there are still too many granule cells: they "
                "survive without mitral input. Lower bulb.feedback_weight, or raise "
                "turnover.survival_threshold, as resilience is a sum over the training odors."
            )
        return max(g, _WEAKEST_INHIBITION)


def _runaway_inhibition(network: AdamsNetwork, training: Sequence[Scene]) -> float:
    bulb, turnover = network.settings.bulb, network.settings.turnover
    synapses = turnover.target_cells * bulb.mitral_partners / network.mitral_cells
    rate = max(turnover.survival_threshold, 1 / turnover.survival_slope) / len(training)
    strongest = network.outside_input(training)[:, : network.mitral_cells].max()
    return _RUNAWAY * max(strongest, 1) / (synapses * rate)
