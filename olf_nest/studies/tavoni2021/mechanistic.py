"""Figs 4C, 5B, S3, S5 and S6: drawn mitral counts through the cortical read-out."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from olf_nest.analysis import readout
from olf_nest.errors import InputError
from olf_nest.io.store.results import load
from olf_nest.machine import require_memory
from olf_nest.provenance import phase
from olf_nest.result import Result
from olf_nest.running.context import Context, Reading
from olf_nest.running.tasks import Tables
from olf_nest.seeds import derive_seed, generator
from olf_nest.settings import Settings, setting
from olf_nest.studies.tavoni2021.mechanistic_figures import figures
from olf_nest.theory.tavoni.distributions import RateDistributions
from olf_nest.theory.tavoni.mechanistic import RateBulb, draw_odor_pairs

__all__ = ["ProtocolSettings", "figures", "inputs", "run"]

# The excitatory feedbacks of Fig 4C, by the overlap of their targets.
NAMED_OVERLAPS = {1.0: "same", 0.8: "similar", 0.1: "dissimilar", 0.0: "disjoint"}
Size = Annotated[int, Field(ge=2)]


class Cortex(Settings):
    cells: int = setting(100_000, "Cortical cells.", source="Fig 4C", ge=2)
    input_fraction: float = setting(
        0.07, "The mitral cells that each one sums.", source="Fig 4C", gt=0, lt=1
    )
    gain: float = setting(0.5, "Of the logistic.", unit="1/spike", source="authors' code", gt=0)
    high_active_fraction: float = setting(
        0.01, "Mean activity at the high threshold.", source="authors' code", gt=0, lt=1
    )
    low_active_fraction: float = setting(
        0.3, "Mean activity at the low threshold.", source="authors' code", gt=0, lt=1
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.high_active_fraction < self.low_active_fraction:
            raise ValueError(
                "high_active_fraction < low_active_fraction must hold, as a higher threshold "
                f"activates fewer cells; they are {self.high_active_fraction:g} and "
                f"{self.low_active_fraction:g}."
            )
        return self


class Sizes(Settings):
    repeats: int = setting(3, "Networks of each size for S3 Fig; 0 leaves it out.", ge=0)
    glomeruli: tuple[Size, ...] = setting((25, 100, 250, 500, 750), "Bulbs.", min_length=1)
    cortical_cells: tuple[Size, ...] = setting(
        (1000, 3000, 10_000, 30_000, 100_000), "Cortices.", min_length=1
    )


class ProtocolSettings(Settings):
    repeats: int = setting(10, "Networks, each with its own wiring, odors and feedback.", ge=1)
    odor_pairs: int = setting(
        21, "Pairs, sharing from none to all of their glomeruli.", source="authors' code", ge=3
    )
    target_overlaps: tuple[Annotated[float, Field(ge=0, le=1)], ...] = setting(
        (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.9),
        "Shared targets of two excitatory feedbacks (S6 Fig), besides 0, 0.1, 0.8 and 1.",
    )
    distributions_from: str = setting(
        "", "A result folder of tavoni2021.rate-distributions, whose fits replace [distributions]."
    )
    bulb: RateBulb = RateBulb()
    cortex: Cortex = Cortex()
    sizes: Sizes = Sizes()
    distributions: RateDistributions = RateDistributions()

    @property
    def overlaps(self) -> list[float]:
        """Every overlap of targets, from 1 down."""
        return sorted({*NAMED_OVERLAPS, *self.target_overlaps}, reverse=True)


def inputs(settings: ProtocolSettings, seed: int) -> list[Reading]:
    return [(_distributions, settings)]


def run(settings: ProtocolSettings, context: Context) -> Result:
    distributions = _distributions(settings)
    _check_size(settings, settings.bulb, settings.cortex.cells, len(settings.overlaps) + 5)
    sized = []
    for glomeruli in sorted(set(settings.sizes.glomeruli)) if settings.sizes.repeats else []:
        try:
            bulb = settings.bulb.changed(glomeruli=glomeruli)
            _check_size(settings, bulb, max(settings.sizes.cortical_cells), 10)
        except InputError as error:
            raise InputError(f"sizes.glomeruli holds {glomeruli}: {error}") from None
        sized += [(bulb, repeat) for repeat in range(settings.sizes.repeats)]

    given = (settings, distributions, context)
    with phase("feedback"):
        tables = context.map("feedback", partial(_network, *given), range(settings.repeats))
    with phase("sizes"):
        tables |= context.map("sizes", partial(_sized_network, *given), sized) if sized else {}
    tables["fits"] = _fits(tables["pairs"])
    each = (_summary({"fits": own}) for _, own in tables["fits"].groupby("repeat"))
    tables["replicates"] = pd.DataFrame(each).filter(regex="^(slope|threshold)_(?!.*(_sd|squared))")
    used = {"distributions": distributions.model_dump()}
    return Result(tables, _summary(tables), used)


def _distributions(settings: ProtocolSettings) -> RateDistributions:
    if not settings.distributions_from:
        return settings.distributions
    if settings.distributions != RateDistributions():
        raise InputError("Set distributions_from or values under [distributions], not both.")
    summary = load(settings.distributions_from).summary
    if not set(RateDistributions.model_fields) <= set(summary):
        raise InputError(
            f"{settings.distributions_from} holds no fitted distributions. Name a result folder "
            "of tavoni2021.rate-distributions."
        )
    return RateDistributions.resolve({key: summary[key] for key in RateDistributions.model_fields})


def _check_size(settings: ProtocolSettings, bulb: RateBulb, cortical: int, patterns: int) -> None:
    wiring = (
        4 * cortical * readout.inputs_per_cell(bulb.mitral_cells, settings.cortex.input_fraction)
    )
    activity = settings.odor_pairs * (patterns + 10) * (4 * cortical + 32 * bulb.mitral_cells)
    require_memory(wiring + activity, "The model", "Use fewer cells or fewer odor_pairs.")


def _drive(
    settings: ProtocolSettings, counts: Any, cells: int, context: Context, *purpose: str | int
) -> Any:
    cortex = readout.cortical_readout(
        counts.shape[-1],
        cells,
        input_fraction=settings.cortex.input_fraction,
        seed=derive_seed(context.seed, *purpose),
    )
    return cortex.drive(counts, threads=context.threads)


def _network(
    settings: ProtocolSettings, distributions: RateDistributions, context: Context, repeat: int
) -> Tables:
    """Every kind of feedback on one network. Its odors are the same for all of them."""
    overlaps, cortex = settings.overlaps, settings.cortex
    odor_overlaps = np.linspace(0, 1, settings.odor_pairs).tolist()
    rng = generator(context.seed, "bulb", repeat)
    drawn = draw_odor_pairs(settings.bulb, distributions, odor_overlaps, overlaps, rng)

    # The drive is linear, so each feedback is read out once and added to either odor's drive.
    # Inhibition takes no more spikes than a cell has, and so differs between the odors.
    inhibition = np.maximum(drawn.inhibition[:, None], -drawn.odors)
    counts = np.concatenate([drawn.odors, inhibition, drawn.excitation], axis=1)
    drive = _drive(settings, counts, cortex.cells, context, "cortex", repeat)
    inhibit_a, inhibit_b, excite_a = 2, 3, 4
    conditions = [
        (NAMED_OVERLAPS.get(overlap, "excitatory"), overlap, excite_a, excite_a + index)
        for index, overlap in enumerate(overlaps)
    ]
    conditions += [("opposite", np.nan, excite_a, inhibit_b)]
    conditions += [("inhibitory", np.nan, inhibit_a, inhibit_b)]

    def rows() -> Iterator[pd.DataFrame]:
        levels = {"high": cortex.high_active_fraction, "low": cortex.low_active_fraction}
        for level, active in levels.items():
            threshold = readout.activity_threshold(drive[:, :2], active, gain=cortex.gain)
            respond = partial(readout.cortical_response, threshold=threshold, gain=cortex.gain)
            before = respond(drive[:, :2])
            for name, overlap, a, b in conditions:
                yield readout.similarity_change(
                    before, respond(drive[:, :2] + drive[:, [a, b]])
                ).assign(
                    repeat=repeat,
                    level=level,
                    threshold=threshold,
                    feedback=name,
                    target_overlap=overlap,
                    odor_overlap=odor_overlaps,
                    feedback_similarity=readout.cosine_similarity(counts[:, a], counts[:, b]),
                )

    return {"pairs": pd.concat(rows(), ignore_index=True)}


def _sized_network(
    settings: ProtocolSettings,
    distributions: RateDistributions,
    context: Context,
    item: tuple[RateBulb, int],
) -> Tables:
    """The same feedback at high threshold. Each smaller cortex is a part of the largest."""
    (bulb, repeat), cortex = item, settings.cortex
    purpose = ("sizes", bulb.glomeruli, repeat)
    odor_overlaps = np.linspace(0, 1, settings.odor_pairs).tolist()
    rng = generator(context.seed, *purpose)
    drawn = draw_odor_pairs(bulb, distributions, odor_overlaps, [1], rng)
    counts = np.concatenate([drawn.odors, drawn.excitation], axis=1)
    whole = _drive(settings, counts, max(settings.sizes.cortical_cells), context, *purpose)
    rows = []
    for cells in sorted(set(settings.sizes.cortical_cells)):
        drive = whole[..., :cells] - whole[..., :cells].mean(axis=-1, keepdims=True)
        odors = drive[:, :2]
        threshold = readout.activity_threshold(odors, cortex.high_active_fraction, gain=cortex.gain)
        respond = partial(readout.cortical_response, threshold=threshold, gain=cortex.gain)
        changes = readout.similarity_change(respond(odors), respond(odors + drive[:, 2:]))
        size = {"mitral_cells": bulb.mitral_cells, "cortical_cells": cells, "repeat": repeat}
        rows.append(size | readout.fit_similarity_change(changes)._asdict())
    return {"sizes": pd.DataFrame(rows)}


def _fits(pairs: pd.DataFrame) -> pd.DataFrame:
    keys = ["repeat", "level", "threshold", "feedback", "target_overlap"]
    return pd.DataFrame(
        dict(zip(keys, values, strict=True))
        | {"feedback_similarity": group["feedback_similarity"].mean()}
        | readout.fit_similarity_change(group)._asdict()
        for values, group in pairs.groupby(keys, sort=False, dropna=False)
    )


def _summary(tables: Tables) -> dict[str, float]:
    fits = tables["fits"]
    summary = {}
    named = fits[fits["feedback"] != "excitatory"]
    for (name, level), group in named.groupby(["feedback", "level"], sort=False):
        summary[f"slope_{name}_{level}"] = group["slope"].mean()
        summary[f"slope_{name}_{level}_sd"] = group["slope"].std()
        summary[f"intercept_{name}_{level}"] = group["intercept"].mean()
    for level, group in fits.groupby("level"):
        summary[f"threshold_{level}"] = group["threshold"].mean()
    excitatory = fits[(fits["level"] == "high") & fits["target_overlap"].notna()]
    trend = readout.fit_line(excitatory["feedback_similarity"], excitatory["slope"])
    summary["slope_per_feedback_similarity"] = trend.slope
    summary["slope_per_feedback_similarity_r_squared"] = trend.r_squared
    if "sizes" in tables:
        means = tables["sizes"].groupby(["mitral_cells", "cortical_cells"])["r_squared"].mean()
        for name, mitral, cortical in (
            ("largest", -1, -1),
            ("fewest_mitral", 0, -1),
            ("fewest_cortical", -1, 0),
        ):
            summary[f"r_squared_{name}"] = means.unstack().iloc[mitral, cortical]
    return summary
