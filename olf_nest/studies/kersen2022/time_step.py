"""S5 Fig: five of the experiments again, with half the time step."""

from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from olf_nest.circuits.bulb import BulbSettings
from olf_nest.circuits.footprint import Footprint
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context, Reading
from olf_nest.settings import Settings
from olf_nest.studies.kersen2022 import decorrelation as decorrelating
from olf_nest.studies.kersen2022 import granule_feedback as onto_granules
from olf_nest.studies.kersen2022 import lateral_inhibition as inhibiting
from olf_nest.studies.kersen2022 import mitral_feedback as onto_mitrals
from olf_nest.studies.kersen2022 import oscillations as oscillating

_HALF = {"bulb.step_ms": 0.05}
_PARTS: dict[str, Any] = {
    "oscillations": oscillating,
    "lateral_inhibition": inhibiting,
    "decorrelation": decorrelating,
    "granule_feedback": onto_granules,
    "mitral_feedback": onto_mitrals,
}


class ProtocolSettings(Settings):
    oscillations: oscillating.ProtocolSettings = oscillating.ProtocolSettings.resolve(_HALF)
    # Its delay is one step.
    lateral_inhibition: inhibiting.ProtocolSettings = inhibiting.ProtocolSettings.resolve(
        _HALF, {"bulb.delay_ms": 0.05}
    )
    decorrelation: decorrelating.ProtocolSettings = decorrelating.ProtocolSettings.resolve(_HALF)
    granule_feedback: onto_granules.ProtocolSettings = onto_granules.ProtocolSettings.resolve(_HALF)
    mitral_feedback: onto_mitrals.ProtocolSettings = onto_mitrals.ProtocolSettings.resolve(_HALF)


def footprint(settings: ProtocolSettings) -> Footprint:
    return max((own.bulb.footprint() for _, own in settings), key=lambda size: size.synapses)


def inputs(settings: ProtocolSettings, seed: int) -> list[Reading]:
    bulbs = [(BulbSettings.stored_anatomy, own.bulb) for _, own in settings]
    return [*bulbs, *inhibiting.inputs(settings.lateral_inhibition, seed)]


def run(settings: ProtocolSettings, context: Context) -> Result:
    """Each table and key begins with the name of its part."""
    tables: Tables = {}
    summary: dict[str, float] = {}
    notes: list[str] = []
    for name, own in settings:
        part = _PARTS[name].run(own, replace(context, prefix=f"{name}: "))
        tables |= {f"{name}_{key}": table for key, table in part.tables.items()}
        summary |= {f"{name}_{key}": value for key, value in part.summary.items()}
        notes += part.run["notes"]
    return Result(tables, summary, {"notes": list(dict.fromkeys(notes))})


def figures(result: Result) -> dict[str, Figure]:
    drawn: dict[str, Figure] = {}
    for name, protocol in _PARTS.items():
        start = f"{name}_"
        tables = {k.removeprefix(start): t for k, t in result.tables.items() if k.startswith(start)}
        step_ms = result.run["settings"][name]["bulb"]["step_ms"]
        for key, figure in protocol.figures(Result(tables)).items():
            figure.set_label(f"With steps of {step_ms:g} ms. {figure.get_label()}")
            drawn[key] = figure
    return drawn
