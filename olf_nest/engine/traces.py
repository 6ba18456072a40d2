"""State variables over time, through NEST's stock multimeter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from olf_nest.circuits.circuit import Circuit, whole_steps
from olf_nest.engine.build import ModelDescription
from olf_nest.errors import InputError, unknown


@dataclass(frozen=True)
class Trace:
    """Record `variables` of a population's `cells` (default: all) every `interval_ms` (or step).

    Values are in the model's own units, at the end of the step.
    """

    population: str
    variables: str | Sequence[str]
    cells: Sequence[int] | None = None
    interval_ms: float | None = None

    @property
    def names(self) -> list[str]:
        return [self.variables] if isinstance(self.variables, str) else list(self.variables)

    def steps(self, circuit: Circuit) -> int:
        steps = 1 if self.interval_ms is None else whole_steps(self.interval_ms, circuit.step_ms)
        if not steps:
            raise InputError(f"A trace's interval_ms must be whole steps of {circuit.step_ms} ms.")
        return steps

    def chosen_cells(self, circuit: Circuit) -> list[int]:
        everyone = np.arange(circuit.population(self.population).size)
        cells = everyone if self.cells is None else np.unique(self.cells)
        if not len(cells) or not np.isin(cells, everyone).all():
            raise InputError(f"Trace {self.population} cells from 0 to {len(everyone) - 1}.")
        return cells.astype(int).tolist()

    def check(self, circuit: Circuit, models: Mapping[str, ModelDescription]) -> None:
        self.steps(circuit), self.chosen_cells(circuit)
        model = models[circuit.population(self.population).model]
        for name in self.names:
            if name not in model.recordables:
                raise unknown(f"recordable variable of {model.name}", name, model.recordables)

    def attach(self, nest: Any, circuit: Circuit, nodes: Any, delay_ms: float) -> Any:
        interval = self.steps(circuit) * circuit.step_ms
        settings = {"record_from": self.names, "interval": interval, "time_in_steps": True}
        meter = nest.Create("multimeter", params=settings)
        nest.Connect(meter, nodes[self.chosen_cells(circuit)], syn_spec={"delay": delay_ms})
        return meter

    def read(self, meter: Any, first_node: int, start: int, steps: int) -> pd.DataFrame:
        """This rank's samples of the trial that began at step `start`; empties the meter."""
        events = meter.events
        meter.n_events = 0
        table = pd.DataFrame(
            {
                "population": self.population,
                "cell": np.asarray(events.get("senders", []), np.int32) - first_node,
                "step": np.asarray(events.get("times", []), np.int64) - start,
                **{name: np.asarray(events.get(name, []), np.float64) for name in self.names},
            }
        )
        return table[table.step.between(1, steps)]
