"""The measures of a fit's candidates: of one bulb, or of many cortices that one bulb drives."""

from collections.abc import Mapping, Sequence

from olf_nest.circuits.circuit import Circuit
from olf_nest.circuits.mouse.cortex import mouse_cortex
from olf_nest.circuits.mouse.whole import mouse
from olf_nest.circuits.piriform import FEEDBACK, PYRAMIDAL
from olf_nest.result import Result, join_tables
from olf_nest.studies.mouse.measures import (
    as_summary,
    mean_spectrum,
    measured,
    part_of,
    rhythms,
)
from olf_nest.studies.mouse.series import by_concentration, over_concentrations
from olf_nest.studies.mouse.session import Session, SessionSettings
from olf_nest.studies.mouse.targets import CONCENTRATIONS

Values = Mapping[str, float]


def _session(
    settings: SessionSettings,
    built: Circuit,
    seed: int,
    threads: int,
    kept: Sequence[str],
    concentrations: Sequence[float] = (),
) -> Result:
    session = Session(settings, built, seed, threads)
    parts = [session.trials(kept, one) for one in session.conditions(concentrations)]
    return session.result(join_tables(parts), kept)


def try_bulb(
    settings: SessionSettings, values: Values, seed: int, threads: int
) -> dict[str, float]:
    built, kept = mouse(settings.mouse.changed(values), seed=seed), ("mitral", "granule")
    result = _session(settings, built, seed, threads, kept, CONCENTRATIONS)
    measures = by_concentration(result, ["mitral"], CONCENTRATIONS, settings.window_ms)["measures"]
    usual = part_of(result, concentration=1)
    found = as_summary(measures[measures.concentration == 1])
    found |= as_summary(measured(usual, ["granule"], settings.window_ms)["measures"])
    return found | over_concentrations(measures, "mitral") | rhythms(mean_spectrum(usual))


def try_cortices(
    settings: SessionSettings, candidates: Sequence[Values], seed: int, threads: int
) -> list[dict[str, float]]:
    """The bulb has the feedback of the cortex in `settings`, and none from the candidates."""
    built = mouse(settings.mouse, seed=seed)
    for number, values in enumerate(candidates):
        own = settings.mouse.changed(values)
        built = built.with_parts(*mouse_cortex(own, built, seed, f"_{number}"))
    names = [(f"{PYRAMIDAL}_{n}", f"{FEEDBACK}_{n}") for n in range(len(candidates))]
    result = _session(settings, built, seed, threads, [name for own in names for name in own])
    found = []
    for pair in names:
        measures = measured(result, pair, settings.window_ms)["measures"]
        found.append(as_summary(measures.assign(group=measures.group.str.rpartition("_")[0])))
    return found
