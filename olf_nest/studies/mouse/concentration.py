"""Odors over a 30-fold range of concentrations."""

from functools import partial

from matplotlib.figure import Figure

from olf_nest.analysis.spikes import select
from olf_nest.report.style import PALETTE, panels, population_colours
from olf_nest.result import Result
from olf_nest.running.context import Context
from olf_nest.studies.mouse.measures import as_summary, quotient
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
_DRAWN = {
    "evoked_rate_hz": "Rate in odor (Hz)",
    "activated_share": "Share of pairs activated",
    "suppressed_share": "Share of pairs suppressed",
    "peak_latency_ms": "Median peak of activated pairs (ms)",
}


class ProtocolSettings(SeriesSettings):
    pass


def run(settings: ProtocolSettings, context: Context) -> Result:
    session, levels = Session.of(settings, context), settings.concentrations
    tables = context.map("Odors", partial(session.trials, _KEPT), session.conditions(levels))
    result = session.result(tables, _KEPT)
    found = by_concentration(result, _KEPT, levels, settings.window_ms)
    measures = found["measures"]
    summary: dict[str, float] = {}
    for name in ("mitral", "pyramidal"):
        summary |= over_concentrations(measures, name) | identity(result, name, settings)
    summary["pyramidal_less_mitral_identity_correlation"] = (
        summary["pyramidal_identity_correlation"] - summary["mitral_identity_correlation"]
    )
    lowest = as_summary(measures[measures.concentration == levels[0]])
    summary["tufted_over_mitral_activated_share_at_lowest"] = quotient(
        lowest["tufted_activated_share"], lowest["mitral_activated_share"]
    )
    return Result(tables | found | {"odors": session.odor_table()}, summary, result.run)


def figures(result: Result) -> dict[str, Figure]:
    caption = (
        "Each population's measures against concentration, and the mean rate of mitral and "
        "pyramidal cells over time. Awake mice keep total spiking and the activated share nearly "
        "flat over a 30-fold range (Bolding and Franks 2017)."
    )
    figure, axes = panels(2, 3, caption=caption)
    for panel, (measure, words) in zip(axes.flat, _DRAWN.items(), strict=False):
        for name, colour in population_colours(_KEPT).items():
            own = select(result.measures, group=name, measure=measure)
            panel.plot(own.concentration, own.value, "o-", color=colour, label=name)
        panel.set(xlabel="Concentration", ylabel=words, xscale="log", ylim=(0, None))
    key = axes[0, 0].get_legend_handles_labels()
    figure.legend(*key, loc="outside upper center", ncols=3, frameon=False)
    for panel, name in zip(axes[1, 1:], ("mitral", "pyramidal"), strict=True):
        courses = select(result.psth.query("time_ms > -300"), group=name).groupby("concentration")
        panel.set_prop_cycle(color=PALETTE[2:])
        for level, own in courses:
            panel.plot(own.time_ms, own.rate_hz, lw=1.2, label=f"{level:g}")
        panel.set(xlabel="Time from the onset (ms)", ylabel=f"{name.capitalize()} rate (Hz)")
        panel.set_ylim(bottom=0)
    axes[1, 1].legend(frameon=False, title="Concentration", ncols=3)
    return {"concentration": figure}
