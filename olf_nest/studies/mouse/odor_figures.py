"""The figures of mouse.odors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from olf_nest.report.style import PALETTE, dress, panels, population_colours
from olf_nest.result import Result
from olf_nest.studies.mouse.reference import QUANTILES, SHOWN, recordings

OPENING = "beside_the_mouse"
_MOUSE, _MODEL = PALETTE[6], PALETTE[1]


def figures(result: Result) -> dict[str, Figure]:
    return {OPENING: _beside(result), "trial": _trial(result), "rhythms": _rhythms(result)}


def _beside(result: Result) -> Figure:
    figure = Figure(figsize=(11, 7.2), layout="constrained")
    sources = "; ".join(result.reference.source.unique())
    figure.set_label(
        "The model beside awake mice, whose bars have 95% intervals over sessions. The dotted line "
        "is the model's chance level; the mice had 15 odors. The bulb's shares come from calcium "
        "imaging, so they compare only roughly. Tufted cells, lifetime sparseness and decoding "
        f"from other than 100 cells were not fitted. Sources: {sources}."
    )
    top, cortex, bulb = figure.subfigures(3, 1, squeeze=False, height_ratios=[1.6, 1, 1]).flat
    _curves(result, *map(dress, top.subplots(1, 3)))
    split = [len(SHOWN[name]) for name in ("mitral", "tufted")]
    for group, part in zip(
        SHOWN, (cortex, *bulb.subfigures(1, 2, width_ratios=split)), strict=True
    ):
        part.suptitle(f"{group.capitalize()} cells", fontsize=11)
        axes = part.subplots(1, len(SHOWN[group]))
        for panel, (measure, words) in zip(axes, SHOWN[group].items(), strict=True):
            _bars(dress(panel), result, group, measure)
            panel.set_xlabel(words, fontsize=9)
    key = [Line2D([], [], color=colour, lw=4) for colour in (_MOUSE, _MODEL)]
    top.legend(key, ["Awake mice", "Model"], loc="outside upper center", ncols=2, frameon=False)
    return figure


def _bars(panel: Axes, result: Result, group: str, measure: str) -> None:
    mouse, model = (
        table.set_index(["group", "measure"]).loc[(group, measure)]
        for table in (result.reference, result.measures)
    )
    panel.bar([0, 1], [mouse.value, model.value], color=[_MOUSE, _MODEL])
    panel.vlines(0, mouse.low, mouse.high, color="0.6", lw=2)
    panel.set_xticks([])
    if measure.endswith("share"):
        panel.yaxis.set_major_formatter("{x:.0%}")
        panel.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10])


def _curves(result: Result, course: Axes, rates: Axes, decoding: Axes) -> None:
    mouse = recordings()["pyramidal"]
    psth, cells, curve = (
        result.tables[name].query("group == 'pyramidal'") for name in ("psth", "cells", "decoding")
    )
    model_rates = cells.spontaneous_rate_hz.quantile(QUANTILES)
    for colour, (own_psth, own_rates, own_curve) in {
        _MOUSE: (mouse["psth"], mouse["rate_quantiles_hz"], mouse["decoding"]),
        _MODEL: (psth, model_rates, curve[curve.cells <= 200]),
    }.items():
        course.plot(np.divide(own_psth["time_ms"], 1000), own_psth["rate_hz"], color=colour, lw=1.2)
        rates.plot(own_rates, QUANTILES, color=colour)
        decoding.plot(own_curve["cells"], own_curve["accuracy"], "o-", color=colour, ms=3)
    decoding.plot(
        curve.cells[curve.cells <= 200], curve.chance[curve.cells <= 200], ":", color=_MODEL
    )
    course.axvspan(0, (result.run["offset_ms"] - result.run["onset_ms"]) / 1000, color="0.92")
    course.set(
        xlabel="Time from the odor's onset (s)", ylabel="Pyramidal rate (Hz)", ylim=(0, None)
    )
    rates.set(xlabel="Spontaneous rate (Hz)", ylabel="Share of cells", xscale="log", ylim=(0, 1))
    decoding.set(xlabel="Cells", ylabel="Odors decoded", xscale="log", ylim=(0, 1))


def _trial(result: Result) -> Figure:
    figure, axis = panels(caption="The first trial of the first odor.", size=(11, 7.5))
    result.plot.raster(list(result.run["populations"])[::-1], ax=axis, odor=0, trial=0)
    return figure


def _rhythms(result: Result) -> Figure:
    figure, (lfp, spectrum, phases) = panels(
        1,
        3,
        caption="Left: the bulb's field potential in the first trial. Middle: its spectrum over "
        "all trials, with theta and gamma shaded. Right: each output cell's locking to the breath "
        "in clean air.",
        size=(3.7, 3),
    )
    onset_ms = result.run["onset_ms"]
    result.plot.lfp(ax=lfp, odor=0, trial=0, window_ms=(max(0, onset_ms - 300), onset_ms + 300))
    shown = result.spectrum[result.spectrum.frequency_hz.between(1, 150)]
    spectrum.semilogy(shown.frequency_hz, shown.power_uv2_per_hz)
    for band in ((2, 12), (40, 100)):
        spectrum.axvspan(*band, color="0.92")
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
    for name, colour in population_colours(["mitral", "tufted"]).items():
        cells = result.cells[result.cells.group == name]
        phases.plot(cells.phase, cells.vector_strength, ".", ms=3, color=colour, label=name)
    phases.set(xlabel="Phase (breaths from inhalation)", ylabel="Vector strength")
    phases.set(xlim=(0, 1), ylim=(0, 1))
    phases.legend(frameon=False)
    return figure
