"""Chen's information and decision analysis on the anatomical loop, across feedback strengths."""

from itertools import product
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from olf_nest.analysis.decision import FEWEST_TRIALS, discriminate
from olf_nest.analysis.information import Floats, Windows, divergence, paired_responses
from olf_nest.analysis.spikes import select
from olf_nest.engine.network import instantiate
from olf_nest.errors import InputError
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.seeds import generator
from olf_nest.settings import setting
from olf_nest.stimuli.odors import feedback, odor
from olf_nest.stimuli.patterns import OdorPattern
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.studies.loop.repeats import (
    RepeatedSettings,
    by_network,
    interval_notes,
    map_networks,
    over_networks,
)
from olf_nest.studies.loop.setup import circuit
from olf_nest.studies.loop.setup import footprint as footprint
from olf_nest.studies.loop.timing_figures import DIFFERENCES, MEASURES
from olf_nest.studies.loop.timing_figures import figures as figures

_ONSET_MS = 40
_WINDOW_MS = 10
_STAGE_SHARE = 0.1  # of the glomeruli, in each of an odor's three stages
_SHUFFLES = 10
_REFERENCE = "reference"


class ProtocolSettings(RepeatedSettings):
    trials: int = setting(16, "Trials of each odor at each gain.", ge=FEWEST_TRIALS, le=10_000)
    gains: tuple[Annotated[float, Field(ge=0, le=100)], ...] = setting(
        (0.0, 1.0, 3.0), "Factors on the cortical feedback, rising; 0 is none.", min_length=2
    )
    odor_ms: int = setting(
        200, "The odor's length; a multiple of 10.", unit="ms", ge=20, le=10_000, multiple_of=10
    )
    stage_ms: float = setting(
        40.0, "Time between the odor's three groups of glomeruli.", unit="ms", source="ours", gt=0
    )
    shift_ms: float = setting(
        30.0, "How much earlier the second group comes in one odor.", unit="ms", source="ours", ge=0
    )
    components: int = setting(
        10, "Principal components of the read-out.", source="ours, for few trials", ge=1, le=1000
    )

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if list(self.gains) != sorted(set(self.gains)):
            raise ValueError("gains must rise, with none twice.")
        if not self.shift_ms <= self.stage_ms < self.odor_ms / 2:
            raise ValueError(
                "all three groups must begin during the odor: keep shift_ms <= stage_ms < "
                "odor_ms / 2."
            )
        return self


def run(settings: ProtocolSettings, context: Context) -> Result:
    staged_odors(settings, context.seed)
    tables = map_networks(settings, context, lambda seed: _network(settings, seed, context.threads))
    return over_networks(tables, _by_network(tables["measures"]), interval_notes(settings))


def staged_odors(settings: ProtocolSettings, seed: int) -> list[OdorPattern]:
    """Three groups of glomeruli in turn; then another second group; then an earlier one."""
    total = settings.bulb.glomerulus_count()
    if total < 4:
        raise InputError(f"These odors need 4 glomeruli, not {total}. Raise bulb.radius_um.")
    group = generator(seed, "stages").permutation(total) // max(1, round(_STAGE_SHARE * total))
    step = settings.stage_ms
    starts = {
        _REFERENCE: {0: 0, 1: step, 2: 2 * step},
        "identity": {0: 0, 3: step, 2: 2 * step},
        "timing": {0: 0, 1: step - settings.shift_ms, 2: 2 * step},
    }
    return [
        OdorPattern(name, np.isin(group, list(own)), [own.get(number, 0) for number in group])
        for name, own in starts.items()
    ]


def _network(settings: ProtocolSettings, seed: int, threads: int) -> Tables:
    """The odors keep their names, so every gain meets the same noise."""
    loop = circuit(settings, seed)
    network = instantiate(loop, threads=threads)
    steady = Stimulus(parameters={"mitral": {"sniff_phase": 0.0}})
    odors = [
        odor(loop, pattern, seed=seed, onset_ms=_ONSET_MS, sniff_hz=0) + steady
        for pattern in staged_odors(settings, seed)
    ]
    windows = Windows(_ONSET_MS, _ONSET_MS + settings.odor_ms, _WINDOW_MS, _WINDOW_MS)
    times_ms, courses, rows = windows.times_ms - _ONSET_MS, [], []
    for gain in settings.gains:
        stimuli = [(one + feedback(gain)).named(one.name) for one in odors]
        found = network.simulate(
            stimuli, duration_ms=windows.stop_ms, trials=settings.trials, seed=seed
        )
        for population, difference in product(("mitral", "pyramidal"), DIFFERENCES):
            first, second = paired_responses(
                select(found.spikes, population=population),
                found.trials,
                loop.sizes[population],
                windows,
                {"stimulus": _REFERENCE},
                {"stimulus": difference},
                settings.components,
            )
            labels = {"gain": gain, "population": population, "difference": difference}
            mixed = [_mixed(first, second, seed, number) for number in range(_SHUFFLES)]
            floor = np.mean([divergence(*pair) for pair in mixed], axis=0)
            information = divergence(first, second) - floor
            course = {"time_ms": times_ms, "information_nats": information, "floor_nats": floor}
            courses.append(pd.DataFrame(labels | course))
            agents = discriminate(first, second, times_ms, seed=seed).drop(columns="agent")
            chance = [discriminate(a, b, times_ms, agents=1, seed=seed) for a, b in mixed]
            rows.append(
                labels
                | agents.mean().to_dict()
                | {"information_nats": information.mean()}
                | {"shuffled_accuracy": pd.concat(chance).accuracy.mean()}
                | {"rate_hz": found.summary[f"{population}_rate_hz"]}
            )
    return {"information": pd.concat(courses, ignore_index=True), "measures": pd.DataFrame(rows)}


def _mixed(first: Floats, second: Floats, seed: int, number: int) -> list[Floats]:
    """The same trials, dealt to the two odors at random."""
    return np.split(generator(seed, "shuffle", number).permutation([*first, *second]), 2)


def _by_network(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Keys are of pyramidal cells, unless they begin with mitral_. `weakest` and `strongest` are
    the first and last gain, and `change` is from one to the other."""
    measures = {}
    layers = (("pyramidal", ""), ("mitral", "mitral_"))
    for (population, prefix), difference, column in product(layers, DIFFERENCES, MEASURES):
        own = select(table, population=population, difference=difference)
        weakest, strongest = (by_network(own, column, gain=g) for g in own.gain.agg(["min", "max"]))
        key = f"{prefix}{difference}_{column}"
        measures[f"{key}_weakest"], measures[f"{key}_strongest"] = weakest, strongest
        measures[f"{key}_change"] = strongest - weakest
    measures["shuffled_accuracy"] = by_network(table, "shuffled_accuracy", population="pyramidal")
    return measures
