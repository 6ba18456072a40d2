"""`olf.mouse`: bulb and cortex joined both ways."""

from typing import Any

from olf_nest.circuits.circuit import Circuit
from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.mouse import bulb, cortex, glomeruli
from olf_nest.circuits.mouse.settings import TRACT_DELAY_MS, MouseSettings
from olf_nest.circuits.mouse.summed import summed
from olf_nest.circuits.piriform import PYRAMIDAL

_FEEDBACK_INPUTS = 20  # chosen


def mouse(settings: MouseSettings | None = None, /, *, seed: int = 1, **changes: Any) -> Circuit:
    """The awake mouse, from receptors to piriform cortex and back (docs/mouse.md).

    Keywords are the fields of `MouseSettings`, as in `mouse(radius_um=300, pyramidal_cells=10000)`.
    The populations are "receptor", "periglomerular", "short_axon", "background", "mitral",
    "tufted", "granule", "pyramidal", "feedforward_inhibitory" and "feedback_inhibitory".
    """
    chosen = (settings or MouseSettings()).changed(changes)
    mouse_footprint(chosen).require_memory("Lower radius_um or pyramidal_cells")
    circuit = bulb.mouse_bulb(chosen, seed)
    circuit = circuit.with_parts(*cortex.mouse_cortex(chosen, circuit, seed))
    granule = circuit.population(bulb.GRANULE)
    feedback = summed(
        circuit.population(PYRAMIDAL),
        granule,
        _FEEDBACK_INPUTS,
        chosen.pyramidal_to_granule_ns / float(granule.parameters["g_AMPA"]),
        "ampa",
        seed,
        delay_ms=TRACT_DELAY_MS,
    )
    return circuit.with_parts(feedback)


def glomerulus_count(settings: MouseSettings) -> int:
    return bulb.kersen_settings(settings).glomerulus_count() * settings.glomerulus_parts


def mouse_footprint(settings: MouseSettings) -> Footprint:
    """The expected size, known before anything is generated."""
    own, count = bulb.kersen_settings(settings).footprint(), glomerulus_count(settings)
    bundles, tufted = count * glomeruli.BUNDLES, count * bulb.TUFTED_PER_GLOMERULUS
    outputs, interneurons = own.cells["kersen_mitral"] + tufted, cortex.interneuron_count(settings)
    inputs = cortex.AFFERENT_INPUTS + cortex.RECURRENT_INPUTS + 2 * cortex.INHIBITORY_INPUTS
    afferents = round(outputs * (1 - (1 - 1 / count) ** cortex.AFFERENT_GLOMERULI))
    synapses = (
        glomeruli.INPUTS * (bundles + count)
        + 2 * bundles
        + (glomeruli.BUNDLES + 1) * outputs
        + 2 * bulb.TUFTED_CONTACTS * tufted
        + _FEEDBACK_INPUTS * own.cells["kersen_granule"]
        + (inputs - cortex.AFFERENT_INPUTS + afferents) * settings.pyramidal_cells
        + (inputs - cortex.RECURRENT_INPUTS + cortex.POOLED_INPUTS) * interneurons
    )
    cells = {
        glomeruli.RECEPTOR_MODEL: bundles + outputs,
        glomeruli.LIF: 2 * count + settings.pyramidal_cells + 2 * interneurons,
        "kersen_mitral": tufted,
    }
    return own + Footprint(cells, synapses)
