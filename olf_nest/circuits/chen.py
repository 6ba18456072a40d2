"""The bulb and cortex of Chen and Padmanabhan (2022): Tables 1 and 2, at any size."""

from typing import Any

from olf_nest.circuits.chen_wiring import (
    GLOMERULI,
    MITRAL_CELLS,
    SISTERS,
    FeedbackWiring,
    GranuleInputWiring,
    GranuleOutputWiring,
    MitralWiring,
)
from olf_nest.circuits.circuit import Circuit, Population, Projection
from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.piriform import (
    FEEDFORWARD,
    MODEL,
    PYRAMIDAL,
    PiriformSettings,
    convergent_wiring,
    interneuron_parameters,
    piriform,
)
from olf_nest.circuits.wiring import RandomWiring
from olf_nest.seeds import derive_seed, generator
from olf_nest.settings import Settings, setting

MITRAL, GRANULE = "mitral", "granule"
ACROSS_GLOMERULI = "mitral_across_glomeruli"
FITTED = "fitted by us (docs/chen2022.md)"
PUBLISHED_GRANULE_CELLS, PUBLISHED_PYRAMIDAL_CELLS = 12_500, 10_000
_ACROSS_DENSITY = 0.1  # ours: the paper says only that it is below that among sisters
_GRANULE_INPUTS = 0.05 * PUBLISHED_GRANULE_CELLS
_FEEDBACK_INPUTS = 0.9 * PUBLISHED_PYRAMIDAL_CELLS


def _share(default: float, doc: str) -> Any:
    return setting(default, doc, source=FITTED, ge=0, le=1)


def _noise_filter(default: float, cells: str) -> Any:
    doc = f"Time constant of the noise in {cells}; 1 is the paper's white noise."
    return setting(default, doc, unit="ms", source=FITTED, ge=1, le=1000)


class ChenSettings(Settings):
    granule_cells: int = setting(
        PUBLISHED_GRANULE_CELLS,
        "Granule cells, in hundreds. At any size a cell keeps its summed input weights.",
        source="Chen 2022",
        ge=100,
        le=10**8,
        multiple_of=2 * GLOMERULI,
    )
    pyramidal_cells: int = setting(
        PUBLISHED_PYRAMIDAL_CELLS,
        "Pyramidal cells; each inhibitory population has an eighth as many.",
        source="Chen 2022",
        ge=16,
        le=10**8,
    )
    longest_latency_ms: float = setting(
        72.5, "Longest delay from a glomerulus to a granule cell.", unit="ms", source=FITTED,
        ge=1, le=1000,
    )  # fmt: skip
    latency_skew: float = setting(
        2.05, "Delays are a uniform number to this power: above 1, most are short.", source=FITTED,
        gt=0, le=100,
    )  # fmt: skip
    reciprocity: float = _share(
        0.956,
        "Chance that a granule cell is excited by all of its home glomerulus (reciprocal half of "
        "the cells) or by none of it (lateral half).",
    )
    input_clustering: float = _share(
        0.399, "0: a granule cell samples single mitral cells; 1: whole glomeruli."
    )
    output_focus: float = _share(
        0.926, "Share of a granule cell's output that is moved onto its home glomerulus."
    )
    granule_weight_spread: float = _share(
        0.457, "Weights between mitral and granule cells are uniform on mean × (1 ± this)."
    )
    feedback_contrast: float = _share(
        0.894, "Feedback weights are × (1 + this) onto lateral, × (1 - this) onto reciprocal cells."
    )
    across_glomeruli_mv_per_ms: float = setting(
        0.0277, "Mean weight between mitral cells of different glomeruli (density 0.1).",
        unit="mV/ms", source=FITTED, ge=0, le=0.25,
    )  # fmt: skip
    mitral_noise_filter_ms: float = _noise_filter(2.71, "mitral cells")
    granule_noise_filter_ms: float = _noise_filter(2.33, "granule cells")
    cortex_noise_filter_ms: float = _noise_filter(5.52, "the cortex")
    feedforward_noise_mv_per_ms: float = setting(
        1.16, "Noise increment of feedforward inhibitory cells: 0 in the paper, 1 in later code.",
        unit="mV/ms", source=FITTED, ge=0, le=100,
    )  # fmt: skip
    weight_spread: float = setting(
        1.0, "All other weights are uniform on mean × (1 ± this).", source="ours", ge=0, le=1
    )

    def cortex(self) -> PiriformSettings:
        return PiriformSettings(
            pyramidal_cells=self.pyramidal_cells, weight_spread=self.weight_spread
        )

    def granule_synapses(self) -> int:
        """From mitral to granule cells, and back."""
        return round((0.3 + 0.02) * MITRAL_CELLS * self.granule_cells)

    def footprint(self) -> Footprint:
        cortex, granules = self.cortex(), self.granule_cells
        sizes = cortex.sizes()
        a_mitral = 0.8 * (SISTERS - 1) + _ACROSS_DENSITY * (MITRAL_CELLS - SISTERS)
        a_mitral += 0.5 * sizes[PYRAMIDAL] + 0.2 * sizes[FEEDFORWARD]
        a_granule = min(granules, _GRANULE_INPUTS) + min(sizes[PYRAMIDAL], _FEEDBACK_INPUTS)
        synapses = round(MITRAL_CELLS * a_mitral + granules * a_granule) + self.granule_synapses()
        return cortex.footprint() + Footprint({MODEL: MITRAL_CELLS + granules}, synapses)

    def noise(self) -> dict[str, dict[str, float]]:
        """The cell parameters that these settings decide, by population."""
        cortex = {"tau_noise": self.cortex_noise_filter_ms}
        return {
            MITRAL: {"noise": 1.75, "tau_noise": self.mitral_noise_filter_ms},
            GRANULE: {"noise": 0.8, "tau_noise": self.granule_noise_filter_ms},
            PYRAMIDAL: cortex,
            FEEDFORWARD: cortex | {"noise": self.feedforward_noise_mv_per_ms},
        }


def chen_loop(settings: ChenSettings | None = None, /, *, seed: int = 1, **changes: Any) -> Circuit:
    """Chen and Padmanabhan's (2022) "mitral" and "granule" cells, joined to `piriform`.

    Keywords are the fields of `ChenSettings`. The default is the paper's size, 145 million
    synapses, with fitted values where the paper gives none. `feedback(0)` is its feedback OFF.
    """
    chosen = (settings or ChenSettings()).changed(changes)
    chosen.footprint().require_memory("Lower network.granule_cells or network.pyramidal_cells")
    spread, granules = chosen.weight_spread, chosen.granule_cells
    r = generator(seed, "cells", MITRAL).random(MITRAL_CELLS)
    mitral = {"a": 0.1 - 0.08 * r**4, "d": 2 + 6 * r**4}
    granule = interneuron_parameters(generator(seed, "cells", GRANULE).random(granules))

    def own(*name: str) -> int:
        return derive_seed(seed, *name)

    sisters = MitralWiring(0.8, 0.25, spread, own(MITRAL, MITRAL), sisters=True)
    across = MitralWiring(_ACROSS_DENSITY, 1.0, spread, own(ACROSS_GLOMERULI), sisters=False)
    mutual = convergent_wiring(_GRANULE_INPUTS, 0.1, granules, own(GRANULE, GRANULE), spread, False)
    feedback = convergent_wiring(
        _FEEDBACK_INPUTS, 0.03, chosen.pyramidal_cells, own(PYRAMIDAL, GRANULE), spread
    )
    circuit = piriform(chosen.cortex(), seed=seed).with_parts(
        # In the first author's later code only cortical cells are refractory.
        Population(MITRAL, MODEL, MITRAL_CELLS, mitral | {"t_ref": 0.0}),
        Population(GRANULE, MODEL, granules, granule | {"t_ref": 0.0}),
        Projection(MITRAL, MITRAL, sisters),
        Projection(
            MITRAL, MITRAL, across, gain=chosen.across_glomeruli_mv_per_ms, name=ACROSS_GLOMERULI
        ),
        *granule_projections(chosen, seed),
        Projection(GRANULE, GRANULE, mutual, port="inhibition"),
        Projection(MITRAL, PYRAMIDAL, RandomWiring(0.5, 0.06, own(MITRAL, PYRAMIDAL), spread)),
        Projection(MITRAL, FEEDFORWARD, RandomWiring(0.2, 0.2, own(MITRAL, FEEDFORWARD), spread)),
        Projection(PYRAMIDAL, GRANULE, FeedbackWiring(feedback, chosen.feedback_contrast)),
    )
    for name, parameters in chosen.noise().items():
        circuit = circuit.with_parameters(name, **parameters)
    return circuit


def granule_projections(settings: ChenSettings, seed: int) -> tuple[Projection, Projection]:
    """From mitral to granule cells, and back."""
    spread = settings.granule_weight_spread
    forth = GranuleInputWiring(
        0.3,
        0.25,
        spread,
        derive_seed(seed, MITRAL, GRANULE),
        settings.input_clustering,
        settings.reciprocity,
        settings.longest_latency_ms,
        settings.latency_skew,
    )
    weight = 0.4 * PUBLISHED_GRANULE_CELLS / settings.granule_cells
    back = GranuleOutputWiring(
        0.02, weight, spread, derive_seed(seed, GRANULE, MITRAL), settings.output_focus
    )
    return Projection(MITRAL, GRANULE, forth), Projection(GRANULE, MITRAL, back, port="inhibition")
