"""What the loop's open questions share: several networks, and intervals over them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from olf_nest.analysis.intervals import mean_interval, with_intervals
from olf_nest.analysis.spikes import select, trial_counts
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.seeds import derive_seed
from olf_nest.settings import setting
from olf_nest.studies.loop.setup import LoopCircuitSettings, footprint

SETTLE_MS = 100
INTERVALS = "Small dots are networks; large ones are their mean, with its 95% interval."


class RepeatedSettings(LoopCircuitSettings):
    networks: int = setting(
        3, "Networks, each with its own anatomy, wiring, odors and noise.", ge=1, le=10_000
    )


def map_networks(
    settings: RepeatedSettings, context: Context, work: Callable[[int], Tables]
) -> Tables:
    """Join the tables of `work(seed)` for each network's seed, with a column `network`."""
    footprint(settings).require_memory("Lower bulb.radius_um or cortex.pyramidal_cells")

    def one_network(number: int) -> Tables:
        tables = work(derive_seed(context.seed, "network", number))
        return {name: table.assign(network=number) for name, table in tables.items()}

    return context.map("Networks", one_network, range(settings.networks))


def population_counts(result: Result, population: str) -> Any:
    """Spikes after the settling time, as [row of the result's trials, cell]."""
    spikes = select(result.spikes, population=population)
    cells, window = result.run["populations"][population], (SETTLE_MS, result.run["duration_ms"])
    return trial_counts(spikes, result.trials, cells, window)


def by_network(table: pd.DataFrame, column: str, **where: Any) -> pd.Series:
    """Each network's mean of a column, in the rows with these values."""
    return select(table, **where).groupby("network")[column].mean()


def over_networks(tables: Tables, measures: Mapping[str, pd.Series], notes: list[str]) -> Result:
    """From one value a network: means, intervals, and the table that claims are judged on."""
    replicates = pd.DataFrame(measures).reset_index()
    return Result(tables | {"replicates": replicates}, with_intervals(measures), {"notes": notes})


def interval_notes(settings: RepeatedSettings) -> list[str]:
    note = (
        f"Values are means over {settings.networks} networks. Keys that end in _low and _high "
        "bound their 95% intervals."
    )
    single = "This run has one network, and so no intervals. Raise the setting networks."
    return [*settings.bulb.notes(), note if settings.networks > 1 else single]


def draw_intervals(
    axes: Axes, places: Iterable[float], samples: Sequence[Any], colour: str, label: str = ""
) -> None:
    """At each place, the networks' values and their mean with its interval."""
    for index, (place, values) in enumerate(zip(places, samples, strict=True)):
        mean, low, high = mean_interval(values)
        axes.plot([place + 0.06] * len(values), values, ".", color=colour, ms=4, alpha=0.5)
        axes.plot([place, place], [low, high], color=colour, lw=1.5)
        axes.plot(place, mean, "o", color=colour, label=None if index else label or None)
