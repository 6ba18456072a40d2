"""Tavoni's convergence and divergence of odor codes, with a spiking bulb and a spiking cortex."""

from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from olf_nest.analysis.readout import fit_line, similarity_change
from olf_nest.analysis.spikes import select
from olf_nest.circuits.circuit import Circuit, anatomy_of
from olf_nest.engine.network import instantiate
from olf_nest.errors import InputError
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.seeds import generator
from olf_nest.settings import setting
from olf_nest.stimuli.odors import ODOR_SHARE, odor
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.studies.loop.context_figures import KINDS, THRESHOLDS
from olf_nest.studies.loop.context_figures import figures as figures
from olf_nest.studies.loop.repeats import (
    SETTLE_MS,
    RepeatedSettings,
    by_network,
    interval_notes,
    map_networks,
    over_networks,
    population_counts,
)
from olf_nest.studies.loop.setup import circuit
from olf_nest.studies.loop.setup import footprint as footprint

_CONTEXTS = ("no context", "context A", "context B")
_PAIRED_CONTEXTS = {"same": [(1, 1), (2, 2)], "different": [(1, 2), (2, 1)]}


class ProtocolSettings(RepeatedSettings):
    odors: int = setting(
        5, "Odors in a chain: the first and the last share no glomerulus.", ge=2, le=1000
    )
    odor_ms: int = setting(333, "Time over which spikes are counted.", unit="ms", ge=10, le=100_000)
    context_fraction: float = setting(
        0.13,
        "The mitral cells that a context excites.",
        source="two thirds of an odor's, as in Tavoni 2021",
        gt=0,
        le=0.5,
    )
    context_pa: float = setting(
        400.0, "The current that they get.", unit="pA", source="ours, chosen", ge=-2000, le=2000
    )
    high_threshold_mv_per_ms: float = setting(
        -1.0, "Pyramidal bias at the high threshold.", unit="mV/ms", source="ours, chosen"
    )
    low_threshold_mv_per_ms: float = setting(
        1.5, "Pyramidal bias at the low threshold.", unit="mV/ms", source="ours, chosen"
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.high_threshold_mv_per_ms < self.low_threshold_mv_per_ms:
            raise ValueError(
                "high_threshold_mv_per_ms must be below low_threshold_mv_per_ms: more bias "
                "lowers the threshold."
            )
        return self


def run(settings: ProtocolSettings, context: Context) -> Result:
    chain = odor_chain(settings.bulb.glomerulus_count(), settings.odors)
    tables = map_networks(
        settings, context, lambda seed: _network(settings, chain, seed, context.threads)
    )
    groups = tables["pairs"].groupby(["network", "population", "threshold", "contexts"], sort=False)
    tables["fits"] = groups.apply(fit_change, include_groups=False).reset_index()
    return over_networks(tables, _by_network(tables), interval_notes(settings))


def odor_chain(glomeruli: int, odors: int) -> Any:
    """[odor, glomerulus of it]: equal windows that slide until they no longer overlap."""
    size = round(ODOR_SHARE * glomeruli)
    if odors > size + 1 or not size:
        raise InputError(
            f"A bulb of {glomeruli} glomeruli has room for a chain of {size + 1} odors, not "
            f"{odors}. Lower odors or raise bulb.radius_um."
        )
    return np.linspace(0, size, odors).round().astype(int)[:, None] + np.arange(size)


def fit_change(pairs: pd.DataFrame) -> pd.Series:
    """The mean `change` of similarity, and its `slope` against the initial similarity.

    Noise in the initial similarity enters the change with the opposite sign, and would tilt a
    direct fit down. So both are fitted against the odors' overlap, which has none.
    """
    rise = fit_line(pairs.overlap, pairs.initial_similarity).slope
    slope = fit_line(pairs.overlap, pairs.change).slope / rise if rise else np.nan
    return pd.Series({"change": pairs.change.mean(), "slope": slope})


def _contexts(settings: ProtocolSettings, loop: Circuit, seed: int) -> list[Stimulus]:
    cells = loop.sizes["mitral"]
    group = generator(seed, "contexts").permutation(cells) // max(
        1, int(settings.context_fraction * cells)
    )
    return [
        Stimulus(name, {"mitral": {"I_e": settings.context_pa * (group == number - 1)}})
        for number, name in enumerate(_CONTEXTS)
    ]


def _network(settings: ProtocolSettings, chain: Any, seed: int, threads: int) -> Tables:
    """Two trials of everything: a pair takes one odor from each, so they never share noise."""
    loop = circuit(settings, seed)
    network = instantiate(loop, threads=threads)
    order = generator(seed, "odors").permutation(len(anatomy_of(loop).glomeruli))
    odors = [odor(loop, order[own], seed=seed, name=f"odor {n}") for n, own in enumerate(chain)]
    first, second = np.indices((len(chain), len(chain))).reshape(2, -1)
    overlap = (chain[first][:, :, None] == chain[second][:, None, :]).any(axis=2).mean(axis=1)
    biases = (settings.high_threshold_mv_per_ms, settings.low_threshold_mv_per_ms)
    pairs, activity = [], []
    for threshold, bias in zip(THRESHOLDS, biases, strict=True):
        shift = Stimulus(parameters={"pyramidal": {"I_e": bias}})
        stimuli = [one + own + shift for own in _contexts(settings, loop, seed) for one in odors]
        found = network.simulate(
            stimuli, duration_ms=SETTLE_MS + settings.odor_ms, trials=2, seed=seed
        )
        for population in ("mitral", "pyramidal"):
            labels = {"population": population, "threshold": threshold}
            counts = population_counts(found, population).reshape(len(_CONTEXTS), len(odors), 2, -1)
            activity += [
                labels
                | {"context": name, "active_fraction": (own > 0).mean()}
                | {"rate_hz": 1000 * own.mean() / settings.odor_ms}
                for name, own in zip(_CONTEXTS, counts, strict=True)
            ]
            before = np.stack([counts[0, first, 0], counts[0, second, 1]], axis=1)
            for kind in KINDS:
                for a, b in _PAIRED_CONTEXTS[kind]:
                    after = np.stack([counts[a, first, 0], counts[b, second, 1]], axis=1)
                    changes = similarity_change(before, after)
                    pairs.append(changes.assign(overlap=overlap, contexts=kind, **labels))
    return {"pairs": pd.concat(pairs, ignore_index=True), "activity": pd.DataFrame(activity)}


def _by_network(tables: Tables) -> dict[str, pd.Series]:
    """Keys are of pyramidal cells, unless they begin with mitral_."""
    measures = {}
    for population, prefix in (("pyramidal", ""), ("mitral", "mitral_")):
        fits = select(tables["fits"], population=population)
        for column, threshold, kind in product(("change", "slope"), THRESHOLDS, KINDS):
            values = by_network(fits, column, threshold=threshold, contexts=kind)
            measures[f"{prefix}{column}_{kind}_{threshold}_threshold"] = values
    measures["slope_same_threshold_effect"] = (
        measures["slope_same_high_threshold"] - measures["slope_same_low_threshold"]
    )
    cortex = select(tables["activity"], population="pyramidal", context=_CONTEXTS[0])
    for threshold in THRESHOLDS:
        active = by_network(cortex, "active_fraction", threshold=threshold)
        measures[f"active_fraction_{threshold}_threshold"] = active
    return measures
