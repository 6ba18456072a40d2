"""Three lesions beside the intact mouse, over concentrations. Nothing here was fitted."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from olf_nest.analysis.spikes import select
from olf_nest.circuits.circuit import Circuit
from olf_nest.circuits.loop import FEEDBACK_PROJECTION
from olf_nest.circuits.mouse.glomeruli import PERIGLOMERULAR, SHORT_AXON
from olf_nest.report.style import PALETTE, panels
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.stimuli.blocking import block
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.studies.mouse.measures import as_summary, mean_spectrum, part_of, quotient, rhythms
from olf_nest.studies.mouse.series import (
    SeriesSettings,
    by_concentration,
    identity,
    over_concentrations,
)
from olf_nest.studies.mouse.session import Session
from olf_nest.studies.mouse.session import circuit as circuit
from olf_nest.studies.mouse.session import footprint as footprint
from olf_nest.studies.mouse.session import inputs as inputs

_KEPT = ("mitral", "tufted", "pyramidal")
_WORDS = {
    "intact": "Intact",
    "telc": "Pyramidal output blocked (TeLC)",
    "no_feedback": "Feedback silenced",
    "no_glomerular": "Glomerular inhibition blocked",
}


class ProtocolSettings(SeriesSettings):
    pass


def lesions(mouse: Circuit) -> dict[str, Stimulus]:
    def outputs_of(*populations: str) -> Stimulus:
        names = [name for name, own in mouse.projections.items() if own.source in populations]
        return sum((block(mouse, name) for name in names), Stimulus())

    found = [Stimulus(), outputs_of("pyramidal"), block(mouse, FEEDBACK_PROJECTION)]
    return dict(zip(_WORDS, [*found, outputs_of(PERIGLOMERULAR, SHORT_AXON)], strict=True))


def run(settings: ProtocolSettings, context: Context) -> Result:
    session = Session.of(settings, context)
    # Under the odor's own name, every lesion meets the same breaths and noise.
    conditions = [
        ({**labels, "lesion": name}, (smell + lesion).named(smell.name))
        for name, lesion in lesions(session.circuit).items()
        for labels, smell in session.conditions(settings.concentrations)
    ]
    tables = context.map("Odors", partial(session.trials, _KEPT), conditions)
    result = session.result(tables, _KEPT)
    found = context.map("Measuring", partial(_measure, result, settings), list(_WORDS))
    summary = _summary(found["effects"].set_index("lesion"))
    note = f"Lesions are compared at concentration {settings.reference:g}, or else over all."
    record = result.run | {"notes": [*session.notes, note]}
    return Result(tables | found | {"odors": session.odor_table()}, summary, record)


def _measure(whole: Result, settings: ProtocolSettings, lesion: str) -> Tables:
    result = part_of(whole, lesion=lesion)
    found = by_concentration(result, _KEPT, settings.concentrations, settings.window_ms)
    levels = {level: as_summary(own) for level, own in found["measures"].groupby("concentration")}
    low, high = (levels[settings.concentrations[end]]["pyramidal_response_hz"] for end in (0, -1))
    effects = levels[settings.reference] | {"pyramidal_growth_hz": high - low}
    effects |= over_concentrations(found["measures"], "mitral")
    effects |= identity(result, "pyramidal", settings) | rhythms(mean_spectrum(result))
    found["effects"] = pd.DataFrame([effects])
    return {name: table.assign(lesion=lesion) for name, table in found.items()}


def _summary(effects: pd.DataFrame) -> dict[str, float]:
    """A `ratio` is over the size of the intact value, and a `change` is from it."""
    intact = effects.loc["intact"]
    ratios = {
        "telc": (
            *("pyramidal_baseline_rate_hz", "pyramidal_response_hz", "pyramidal_growth_hz"),
            *("pyramidal_transfer_accuracy", "mitral_evoked_rate_hz"),
        ),
        "no_feedback": ("mitral_activated_share", "lfp_gamma_power"),
        "no_glomerular": ("mitral_activated_rise_hz", "mitral_activated_share"),
    }
    summary = {}
    for lesion, keys in ratios.items():
        for key in keys:
            name = f"{lesion}_{key.removesuffix('_hz')}_ratio"
            summary[name] = quotient(effects.loc[lesion, key], abs(intact[key]))
    for lesion in ("no_feedback", "no_glomerular"):
        change = effects.loc[lesion, "mitral_odor_correlation"] - intact["mitral_odor_correlation"]
        summary[f"{lesion}_mitral_odor_correlation_change"] = change
    for cells in ("mitral", "tufted"):
        key = f"{cells}_evoked_rate_hz"
        ratio = quotient(effects.loc["no_feedback", key], intact[key])
        summary[f"no_feedback_{cells}_rate_change_share"] = np.abs(ratio - 1)
    for lesion, key in product(("intact", "telc"), ratios["telc"][:3]):
        summary[f"{lesion}_{key}"] = effects.loc[lesion, key]
    key = "mitral_rate_highest_over_lowest"
    return summary | {f"{one}_{key}": effects.loc[one, key] for one in ("intact", "no_glomerular")}


def figures(result: Result) -> dict[str, Figure]:
    caption = (
        "Left: the mean rate over time, at the highest concentration. Middle and right: the mean "
        "response and the activated share, against concentration. For the bulb, TeLC and silenced "
        "feedback are the same."
    )
    figure, axes = panels(2, 3, caption=caption)
    highest = result.psth[result.psth.concentration == result.psth.concentration.max()]
    for row, name in zip(axes, ("mitral", "pyramidal"), strict=True):
        for lesion, colour in zip(_WORDS, (PALETTE[6], *PALETTE[:3]), strict=True):
            own = select(highest.query("time_ms > -300"), group=name, lesion=lesion)
            dash = "--" if lesion == "no_feedback" else "-"
            row[0].plot(own.time_ms, own.rate_hz, dash, color=colour, lw=1.2, label=_WORDS[lesion])
            for panel, measure in zip(row[1:], ("response_hz", "activated_share"), strict=True):
                own = select(result.measures, group=name, lesion=lesion, measure=measure)
                panel.semilogx(own.concentration, own.value, f"o{dash}", color=colour)
        row[0].set(xlabel="Time from the onset (ms)", ylabel=f"{name.capitalize()} rate (Hz)")
        row[0].set_ylim(bottom=0)
        row[1].set(xlabel="Concentration", ylabel="Odor less rest (Hz)")
        row[2].set(xlabel="Concentration", ylabel="Share of pairs activated", ylim=(0, None))
    key = axes[0, 0].get_legend_handles_labels()
    figure.legend(*key, loc="outside upper center", ncols=4, frameon=False)
    return {"lesions": figure}
