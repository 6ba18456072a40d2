"""Every value of the mouse that can be set. The fitted ones are read from fitted.toml."""

import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from olf_nest.circuits.circuit import whole_steps
from olf_nest.settings import Settings, setting

FITTED_FILE = Path(__file__).with_name("fitted.toml")
_FITTED = tomllib.loads(FITTED_FILE.read_text(encoding="utf-8"))
_CHOSEN = "ours, chosen"
LOCAL_DELAY_MS, TRACT_DELAY_MS = 1.0, 2.0  # chosen: within a region, and between the two


def _fitted(name: str, doc: str, unit: str = "", **limits: float) -> Any:
    bounds = limits or {"ge": 0, "le": 1e5}
    return setting(float(_FITTED[name]), doc, unit=unit, source="fitted", **bounds)


class MouseSettings(Settings):
    """A weight is the sum over a cell's inputs of that kind, so that it holds at any size."""

    radius_um: float = setting(
        200.0, "Radius of the disc of bulb.", unit="µm", source=_CHOSEN, ge=100, le=1e6
    )
    pyramidal_cells: int = setting(
        1000,
        "Pyramidal cells; each kind of interneuron has an eighth as many.",
        source=_CHOSEN,
        ge=16,
        le=10**8,
    )
    granules_per_mitral: float = setting(
        8.0, "Granule cells for each mitral cell; Kersen has 15.", source=_CHOSEN, ge=2, le=100
    )
    glomerulus_parts: int = setting(
        4,
        "Each of Kersen's glomeruli, of 15 to 25 mitral cells, is split into so many.",
        source=_CHOSEN,
        ge=1,
        le=15,
    )
    step_ms: float = setting(0.5, "The time step.", unit="ms", source=_CHOSEN, ge=0.001, le=0.5)
    depression: bool = setting(
        False,
        "Mitral-to-granule synapses depress with the mitral rate. The fit is without.",
        source="Craft 2023",
    )
    pyramidal_to_granule_ns: float = setting(
        6.0, "Cortical feedback.", unit="nS", source=_CHOSEN, ge=0, le=1e5
    )
    half_activation: float = setting(
        0.2,
        "The activation that gives half of a receptor's highest response.",
        source=_CHOSEN,
        gt=0,
    )

    air_hz: float = _fitted("air_hz", "Mean rise of a receptor bundle at the peak of flow.", "Hz")
    odor_hz: float = _fitted("odor_hz", "Its further rise there for an activation of 1.", "Hz")
    odor_spread: float = _fitted(
        "odor_spread", "SD of that rise's logarithm over glomeruli.", ge=0, le=3
    )
    receptor_wander: float = _fitted(
        "receptor_wander", "SD of the logarithm of a bundle's slow gain.", ge=0, le=3
    )
    receptor_to_mitral_ns: float = _fitted(
        "receptor_to_mitral_ns", "Receptors onto a mitral or tufted cell.", "nS"
    )
    receptor_to_periglomerular_mv: float = _fitted(
        "receptor_to_periglomerular_mv", "Receptors onto a periglomerular cell.", "mV"
    )
    periglomerular_to_receptor: float = _fitted(
        "periglomerular_to_receptor", "That cell onto its glomerulus's terminals; 1 halves release."
    )
    receptor_to_short_axon_mv: float = _fitted(
        "receptor_to_short_axon_mv", "Receptors onto a short-axon cell.", "mV"
    )
    short_axon_to_receptor: float = _fitted(
        "short_axon_to_receptor", "Short-axon cells onto a bundle's terminals, likewise."
    )
    background_to_mitral_ns: float = _fitted(
        "background_to_mitral_ns", "A mitral cell's own background input.", "nS"
    )
    mitral_bias_pa: float = _fitted("mitral_bias_pa", "Mean steady current of mitral cells.", "pA")
    mitral_bias_sd_pa: float = _fitted("mitral_bias_sd_pa", "Its SD over cells.", "pA")
    granule_to_mitral_ns: float = _fitted(
        "granule_to_mitral_ns", "A mitral cell's GABA conductance with all gates open.", "nS"
    )
    mitral_to_granule_ns: float = _fitted(
        "mitral_to_granule_ns", "The mean granule cell's AMPA conductance likewise.", "nS", gt=0
    )

    rest_mv: float = _fitted("rest_mv", "Mean rest of pyramidal cells.", "mV", ge=-120, le=-40)
    rest_sd_mv: float = _fitted("rest_sd_mv", "Its SD over cells.", "mV")
    reset_mv: float = _fitted("reset_mv", "Their voltage after a spike.", "mV", ge=-75, lt=-50)
    fast_noise_mv: float = _fitted("fast_noise_mv", "SD of their own fast noise.", "mV")
    slow_noise_mv: float = _fitted("slow_noise_mv", "SD of their own slow noise.", "mV")
    common_noise_mv: float = _fitted("common_noise_mv", "SD of the noise that they share.", "mV")
    mitral_to_pyramidal_mv: float = _fitted(
        "mitral_to_pyramidal_mv", "Mitral cells onto the mean pyramidal cell.", "mV"
    )
    tufted_to_pyramidal_mv: float = _fitted(
        "tufted_to_pyramidal_mv", "Tufted cells onto the mean pyramidal cell.", "mV"
    )
    afferent_spread: float = _fitted(
        "afferent_spread", "SD of those weights' logarithm over pyramidal cells.", ge=0, le=3
    )
    offset_hz: float = _fitted(
        "offset_hz",
        "A steady current cancels what a cell's inputs from the bulb bring at this rate.",
        "Hz",
    )
    feedforward_to_pyramidal_mv: float = _fitted(
        "feedforward_to_pyramidal_mv", "Feedforward inhibition of the mean pyramidal cell.", "mV"
    )
    pyramidal_to_pyramidal_mv: float = _fitted(
        "pyramidal_to_pyramidal_mv", "Recurrent excitation.", "mV"
    )
    pyramidal_to_feedback_mv: float = _fitted(
        "pyramidal_to_feedback_mv", "Pyramidal cells onto a feedback interneuron.", "mV"
    )
    feedback_to_pyramidal_mv: float = _fitted(
        "feedback_to_pyramidal_mv", "Feedback interneurons onto a pyramidal cell.", "mV"
    )

    @model_validator(mode="after")
    def _delays_on_the_grid(self) -> Self:
        if not whole_steps(self.step_ms, 0.001) or not whole_steps(LOCAL_DELAY_MS, self.step_ms):
            raise ValueError(
                f"step_ms = {self.step_ms} must divide the delay of 1 ms. Take 0.5, 0.25 or 0.1."
            )
        return self
