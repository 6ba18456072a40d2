"""Bulb and cortex joined. No paper does this, so the joining weights are ours (docs/loop.md)."""

from typing import Any

from olf_nest.circuits.circuit import Circuit, Projection
from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.piriform import FEEDFORWARD, PYRAMIDAL, convergent_wiring
from olf_nest.errors import InputError
from olf_nest.seeds import derive_seed
from olf_nest.settings import Settings, setting

FEEDBACK_PROJECTION = "pyramidal_to_granule"
_CHOSEN = "ours, chosen"
_FITTED = "ours, fitted"


class LoopSettings(Settings):
    pyramidal_inputs: float = setting(
        25.0, "Mitral cells that reach a pyramidal cell.", source=_CHOSEN, gt=0
    )
    pyramidal_weight_mv_per_ms: float = setting(
        1.2,
        "Mean weight of a mitral spike on a pyramidal cell.",
        unit="mV/ms",
        source=_FITTED,
        ge=0,
    )
    feedforward_inputs: float = setting(
        250.0, "Mitral cells that reach a feedforward inhibitory cell.", source="Chen 2022", gt=0
    )
    feedforward_weight_mv_per_ms: float = setting(
        0.33, "Mean weight of a mitral spike on one of those.", unit="mV/ms", source=_FITTED, ge=0
    )
    feedback_inputs: float = setting(
        100.0, "Pyramidal cells that reach a granule cell.", source=_CHOSEN, gt=0
    )
    feedback_weight: float = setting(
        1.5,
        "Mean weight of a pyramidal spike on a granule cell.",
        unit="g_AMPA",
        source=_FITTED,
        ge=0,
    )
    delay_ms: float = setting(
        2.0, "Delay between bulb and cortex, each way.", unit="ms", source=_CHOSEN, gt=0, le=1000
    )

    def footprint(self, granule_cells: int, cortex_sizes: dict[str, int]) -> Footprint:
        synapses = (
            self.pyramidal_inputs * cortex_sizes[PYRAMIDAL]
            + self.feedforward_inputs * cortex_sizes[FEEDFORWARD]
            + min(self.feedback_inputs, cortex_sizes[PYRAMIDAL]) * granule_cells
        )
        return Footprint(synapses=round(synapses))


def loop(
    bulb: Circuit,
    cortex: Circuit,
    settings: LoopSettings | None = None,
    /,
    *,
    feedback: bool = True,
    seed: int = 1,
    **changes: Any,
) -> Circuit:
    """Mitral cells project at random to the cortex, and pyramidal cells back to granule cells.

    Keywords are the fields of `LoopSettings`. The loop runs at the bulb's step. With
    `feedback=False` the projection "pyramidal_to_granule" is left out; to switch it between
    trials instead, add `olf.feedback(gain)` to a stimulus.
    """
    chosen = (settings or LoopSettings()).changed(changes)
    if "mitral" not in bulb.populations or PYRAMIDAL not in cortex.populations:
        raise InputError("loop() takes a bulb and then a cortex: loop(bulb(), piriform()).")
    sizes = bulb.sizes | cortex.sizes
    joins = [
        ("mitral", PYRAMIDAL, chosen.pyramidal_inputs, chosen.pyramidal_weight_mv_per_ms),
        ("mitral", FEEDFORWARD, chosen.feedforward_inputs, chosen.feedforward_weight_mv_per_ms),
    ]
    if feedback:
        joins.append((PYRAMIDAL, "granule", chosen.feedback_inputs, chosen.feedback_weight))
    projections = [
        Projection(
            source,
            target,
            convergent_wiring(
                inputs, weight, sizes[source], derive_seed(seed, source, target), 1.0
            ),
            port="ampa" if target == "granule" else "excitation",
            delay_ms=chosen.delay_ms,
        )
        for source, target, inputs, weight in joins
    ]
    projections = [*cortex.projections.values(), *projections]
    return bulb.with_parts(
        *cortex.populations.values(), *projections, model_files=cortex.model_files
    )
