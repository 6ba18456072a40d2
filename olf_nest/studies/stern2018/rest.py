"""The cortex without odor, against a factor on the mitral cells' resting rates."""

from typing import Annotated

import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

from olf_nest.analysis.spikes import select
from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.piriform import FEEDBACK
from olf_nest.circuits.stern import SternBulbSettings, SternSettings, stern_circuit
from olf_nest.engine.network import instantiate
from olf_nest.report.style import panels
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.seeds import derive_seed
from olf_nest.settings import Settings, setting
from olf_nest.stimuli.stern import EXHALE_MS, INHALE_MS, SNIFF_MS
from olf_nest.studies.stern2018.measures import counts

_MEASURES = {"active_percent": "Cells that fire (%)", "feedback_hz": "Feedback interneurons (Hz)"}


class ProtocolSettings(Settings):
    cortex: SternSettings = SternSettings()
    factors: tuple[Annotated[float, Field(ge=0, le=100)], ...] = setting(
        (0.1, 0.12, 0.13, 0.14, 0.15, 0.2, 0.4, 1.0),
        "Values of stern2018.concentration's bulb.baseline_factor.",
        source="ours; 1 is Stern 2018",
        min_length=1,
    )
    fast_share: float = setting(
        0.5, "Chance that a mitral cell rests at 2 Hz, not 1.5 Hz.", source="ours", ge=0, le=1
    )
    trials: int = setting(4, "Trials at each factor.", source="ours", ge=1, le=1000)


def footprint(settings: ProtocolSettings) -> Footprint:
    return settings.cortex.footprint_with_bulb()


def run(settings: ProtocolSettings, context: Context) -> Result:
    seed = derive_seed(context.seed, "rest")

    def rest(factor: float) -> Tables:
        bulb = SternBulbSettings(baseline_factor=factor, fast_share=settings.fast_share)
        circuit = stern_circuit(settings.cortex, bulb, seed=seed)
        network = instantiate(circuit, threads=context.threads)
        result = network.simulate(duration_ms=SNIFF_MS, trials=settings.trials, seed=seed)
        spikes = (select(result.spikes, population=FEEDBACK).time_ms > EXHALE_MS).sum()
        cell_seconds = circuit.sizes[FEEDBACK] * settings.trials * INHALE_MS / 1000
        row = {
            "factor": factor,
            "active_percent": 100 * (counts(result, "whole") > 0).mean(),
            "feedback_hz": spikes / cell_seconds,
        }
        return {"rest": pd.DataFrame([row])}

    tables = context.map("Factors", rest, sorted(set(settings.factors)))
    rows = tables["rest"].set_index("factor")
    summary = {f"{key}_at_{at:g}": value for key in _MEASURES for at, value in rows[key].items()}
    return Result(tables, summary)


def figures(result: Result) -> dict[str, Figure]:
    caption = "Pyramidal cells and feedback interneurons in an inhalation without odor."
    figure, axes = panels(1, 2, caption=caption, sharex=True)
    for panel, (key, label) in zip(axes, _MEASURES.items(), strict=True):
        panel.plot(result.rest.factor, result.rest[key], marker="o", ms=4)
        panel.set(xlabel="Factor on the mitral resting rates", ylabel=label)
    return {"rest": figure}
