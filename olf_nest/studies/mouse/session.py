"""A recording session of the mouse: its odors, and trials of air followed by odor."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from olf_nest.circuits.circuit import Circuit, anatomy_of
from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.mouse.glomeruli import BREADTH
from olf_nest.circuits.mouse.settings import MouseSettings
from olf_nest.circuits.mouse.whole import glomerulus_count, mouse, mouse_footprint
from olf_nest.engine.network import Network, instantiate
from olf_nest.errors import InputError
from olf_nest.io.readers.measured_odors import OdorTableSettings
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context, Reading
from olf_nest.seeds import derive_seed
from olf_nest.settings import Settings, setting
from olf_nest.stimuli.concentration import at_concentration
from olf_nest.stimuli.odors import odor, synthetic_pattern
from olf_nest.stimuli.patterns import OdorPattern
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.studies.loop.setup import table_odors

SETTLING_MS = 200
_IURILLI = "Iurilli and Datta 2017"

Condition = tuple[Mapping[str, Any], Stimulus]  # the columns that label it, and its stimulus


class MouseOdorSettings(OdorTableSettings):
    count: int = setting(
        15,
        "Synthetic odors; or, of a table with no `select`, the strongest.",
        source=_IURILLI,
        ge=2,
        le=1000,
    )


class SessionSettings(Settings):
    trials: int = setting(10, "Trials of each odor.", source=_IURILLI, ge=2, le=10_000)
    odor_ms: int = setting(1000, "How long the odor lasts.", unit="ms", ge=100, le=60_000)
    baseline_ms: int = setting(
        1000,
        f"Clean air before it, after {SETTLING_MS} ms to settle. Responses are counted for the "
        "shorter of the two times.",
        unit="ms",
        ge=100,
        le=50_000,
    )
    mouse: MouseSettings = MouseSettings()
    odors: MouseOdorSettings = MouseOdorSettings()

    @property
    def onset_ms(self) -> int:
        return SETTLING_MS + self.baseline_ms

    @property
    def window_ms(self) -> int:
        return min(self.odor_ms, self.baseline_ms)

    def record(self, sizes: Mapping[str, int]) -> dict[str, Any]:
        """What analyses and plots need to know of a result."""
        end_ms = self.onset_ms + self.odor_ms
        times = {"onset_ms": self.onset_ms, "offset_ms": end_ms, "duration_ms": end_ms}
        return times | {"populations": dict(sizes)}


def footprint(settings: SessionSettings) -> Footprint:
    return mouse_footprint(settings.mouse)


def circuit(settings: SessionSettings, seed: int) -> Circuit:
    return mouse(settings.mouse, seed=seed)


def inputs(settings: SessionSettings, seed: int) -> list[Reading]:
    return [
        (table_odors, settings.odors, settings.odors.count, glomerulus_count(settings.mouse), seed)
    ]


class Session:
    """One circuit with its odors. NEST is started only when a trial has to be run."""

    def __init__(self, settings: SessionSettings, built: Circuit, seed: int, threads: int) -> None:
        self.settings, self.circuit, self.seed = settings, built, seed
        self._network: Callable[[], Network] = cache(lambda: instantiate(built, threads=threads))
        glomeruli, odors = anatomy_of(built).glomeruli, settings.odors
        sites_um = glomeruli[["x_um", "y_um"]].to_numpy()
        self.patterns, self.notes = table_odors(odors, odors.count, len(glomeruli), seed, sites_um)
        self.patterns = self.patterns or [
            synthetic_pattern(
                len(glomeruli), None, self._seed_of(n), f"odor {n}", glomeruli[BREADTH]
            )
            for n in range(odors.count)
        ]
        if settings.trials < 4:
            self.notes.append("With fewer than 4 trials, the test can hardly find a response.")
        if len(self.patterns) < 2:
            raise InputError("These measures compare odors. Select two or more of the table's.")

    @classmethod
    def of(cls, settings: SessionSettings, context: Context) -> "Session":
        return cls(settings, circuit(settings, context.seed), context.seed, context.threads)

    def _seed_of(self, number: int) -> int:
        return derive_seed(self.seed, "odor", number)

    def conditions(self, concentrations: Sequence[float] = ()) -> list[Condition]:
        """Each odor, at each of the `concentrations` if there are any."""
        found: list[Condition] = []
        for level in concentrations or (1.0,):
            for number, pattern in enumerate(self.patterns):
                labels = {"odor": number} | ({"concentration": level} if concentrations else {})
                own = at_concentration(pattern, level, self._seed_of(number))
                name = f"{pattern.name} x {level:g}" if concentrations else pattern.name
                found.append((labels, self._puff(replace(own, name=name))))
        return found

    def blank(self) -> Condition:
        """Clean air, with an inhalation where the odors begin."""
        return {}, self._puff(OdorPattern("air", 0 * self.patterns[0].activation))

    def _puff(self, pattern: OdorPattern) -> Stimulus:
        onset_ms = self.settings.onset_ms
        return odor(
            self.circuit, pattern, onset_ms=onset_ms, offset_ms=onset_ms + self.settings.odor_ms
        )

    def trials(self, kept: Collection[str], condition: Condition) -> Tables:
        """With the spikes of the populations in `kept`."""
        labels, stimulus = condition
        duration_ms = self.settings.onset_ms + self.settings.odor_ms
        result = self._network().simulate(
            stimulus, duration_ms=duration_ms, trials=self.settings.trials, seed=self.seed
        )
        spikes = result.spikes[result.spikes.population.isin(kept)]
        spikes = spikes.assign(population=spikes.population.cat.set_categories(list(kept)))
        tables = result.tables | {"spikes": spikes.reset_index(drop=True)}
        return {name: t.drop(columns="stimulus").assign(**labels) for name, t in tables.items()}

    def result(self, tables: Tables, kept: Collection[str]) -> Result:
        sizes = {name: self.circuit.sizes[name] for name in kept}
        return Result(tables, {}, self.settings.record(sizes) | {"notes": list(self.notes)})

    def odor_table(self) -> pd.DataFrame:
        return pd.concat(
            pd.DataFrame(
                {"odor": number, "name": own.name, "glomerulus": np.arange(len(own.activation))}
                | {"activation": own.activation, "latency_ms": own.latency_ms}
            )
            for number, own in enumerate(self.patterns)
        ).reset_index(drop=True)
