"""The piriform cortex of Chen and Padmanabhan (2022), at any size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from olf_nest.circuits.circuit import Circuit, Population, Projection
from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.wiring import RandomWiring
from olf_nest.seeds import derive_seed, generator
from olf_nest.settings import Settings, setting

MODEL = "chen_izhikevich"
PYRAMIDAL, FEEDFORWARD, FEEDBACK = "pyramidal", "feedforward_inhibitory", "feedback_inhibitory"
_PUBLISHED_SIZES = {PYRAMIDAL: 10_000, FEEDFORWARD: 1250, FEEDBACK: 1250}
# Table 2: source, target, connection density, mean weight in mV/ms
_CONNECTIONS = (
    (PYRAMIDAL, PYRAMIDAL, 0.01, 0.1),
    (FEEDFORWARD, PYRAMIDAL, 0.1, -0.1),
    (FEEDBACK, PYRAMIDAL, 0.8, -0.1),
    (FEEDFORWARD, FEEDFORWARD, 0.01, -1.0),
    (PYRAMIDAL, FEEDBACK, 0.02, 0.3),
    (FEEDBACK, FEEDBACK, 0.02, -0.5),
)


class PiriformSettings(Settings):
    pyramidal_cells: int = setting(
        2500,
        "Pyramidal cells; each inhibitory population has an eighth as many.",
        source="Chen 2022 has 10,000",
        ge=16,
        le=10**9,
    )
    pyramidal_noise_mv_per_ms: float = setting(
        0.9, "SD of the noise's increment each ms.", unit="mV/ms", source="Chen 2022", ge=0
    )
    feedforward_noise_mv_per_ms: float = setting(
        1.0, "The same for feedforward inhibitory cells.", unit="mV/ms", source="Chen's code", ge=0
    )
    weight_spread: float = setting(
        1.0, "Weights are uniform on mean × (1 ± this).", source="ours", ge=0, le=1
    )

    def sizes(self) -> dict[str, int]:
        scale = self.pyramidal_cells / _PUBLISHED_SIZES[PYRAMIDAL]
        return {name: round(size * scale) for name, size in _PUBLISHED_SIZES.items()}

    def footprint(self) -> Footprint:
        sizes = self.sizes()
        synapses = sum(
            sizes[target] * min(sizes[source], density * _PUBLISHED_SIZES[source])
            for source, target, density, _ in _CONNECTIONS
        )
        return Footprint({MODEL: sum(sizes.values())}, round(synapses))


def piriform(
    settings: PiriformSettings | None = None, /, *, seed: int = 1, **changes: Any
) -> Circuit:
    """Populations "pyramidal", "feedforward_inhibitory" and "feedback_inhibitory" (Chen 2022).

    Keywords are the fields of `PiriformSettings`. With 10,000 pyramidal cells this is the paper's
    cortex, with 1 ms steps. At other sizes a cell keeps the number of inputs that it has there.
    """
    chosen = (settings or PiriformSettings()).changed(changes)
    chosen.footprint().require_memory("Lower cortex.pyramidal_cells")
    sizes = chosen.sizes()
    noise = {
        PYRAMIDAL: chosen.pyramidal_noise_mv_per_ms,
        FEEDFORWARD: chosen.feedforward_noise_mv_per_ms,
    }
    populations = []
    for name, size in sizes.items():
        kind = pyramidal_parameters if name == PYRAMIDAL else interneuron_parameters
        parameters = kind(generator(seed, "cells", name).random(size))
        populations.append(
            Population(name, MODEL, size, parameters | {"noise": noise.get(name, 0)})
        )
    projections = [
        Projection(
            source,
            target,
            convergent_wiring(
                density * _PUBLISHED_SIZES[source],
                abs(weight),
                sizes[source],
                derive_seed(seed, source, target),
                chosen.weight_spread,
                autapses=source != target,
            ),
            port="excitation" if weight > 0 else "inhibition",
        )
        for source, target, density, weight in _CONNECTIONS
    ]
    return Circuit(populations, projections, step_ms=1.0)


def pyramidal_parameters(r: NDArray[np.float64]) -> dict[str, Any]:
    """Table 1, from one uniform number a cell."""
    return {"a": 0.02 + 0.08 * r, "d": 8 - 6 * r}


def interneuron_parameters(r: NDArray[np.float64]) -> dict[str, Any]:
    """Table 1, from one uniform number a cell."""
    return {"a": 0.1 - 0.08 * r**2, "c": -65 + 15 * r**2, "d": 2.0}


def convergent_wiring(
    inputs: float, weight: float, sources: int, seed: int, spread: float, autapses: bool = True
) -> RandomWiring:
    """On average `inputs` a cell. Too few sources are all joined, with the same summed weight."""
    share = inputs / max(1, sources)
    return RandomWiring(min(share, 1.0), weight * max(share, 1.0), seed, spread, autapses)
