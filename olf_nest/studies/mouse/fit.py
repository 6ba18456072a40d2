"""Fit the mouse's bulb and cortex in turn, on new networks and odors in every round."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.mouse.whole import mouse_footprint
from olf_nest.report.style import panels
from olf_nest.report.wording import key_in_words
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.seeds import derive_seed, generator
from olf_nest.settings import Settings, setting
from olf_nest.studies.mouse.bench import try_bulb, try_cortices
from olf_nest.studies.mouse.regression import Batch, Floats, next_place
from olf_nest.studies.mouse.session import SessionSettings
from olf_nest.studies.mouse.targets import FREE, TARGETS

_AVERAGED = 3
_LARGEST_MISS = 5.0  # as a factor; a measure that is 0 or lacking counts as this far below


class ProtocolSettings(Settings):
    rounds: list[Annotated[int, Field(ge=0, le=1000)]] = setting(
        [2, 2], "Rounds for the bulb, then the cortex, then the bulb again, and so on."
    )
    networks: int = setting(2, "New networks a round; each is one task.", ge=1, le=1000)
    candidates: int = setting(6, "Candidates on each network.", ge=2, le=100)
    bulb_odors: int = setting(2, "Odors for a bulb, each at three concentrations.", ge=2, le=1000)
    cortex_odors: int = setting(15, "Odors for a cortex.", ge=2, le=1000)
    trials: int = setting(10, "Trials of each odor.", ge=2, le=10_000)
    window_ms: int = setting(1000, "Of air, and of odor.", unit="ms", ge=100, le=10_000)
    radius_um: float = setting(200.0, "Radius of the bulb.", unit="µm", ge=100, le=1e6)
    pyramidal_cells: int = setting(1000, "Pyramidal cells.", ge=100, le=10**8)

    def session(self, stage: str, values: Mapping[str, float]) -> SessionSettings:
        sizes = self.model_dump(include={"radius_um", "pyramidal_cells"})
        return SessionSettings.resolve(
            {"trials": self.trials, "odor_ms": self.window_ms, "baseline_ms": self.window_ms},
            {"mouse": sizes | dict(values), "odors.count": getattr(self, f"{stage}_odors")},
        )


class Task(NamedTuple):
    network: int
    seed: int
    places: Floats  # one row a candidate, in steps from the start


def footprint(settings: ProtocolSettings) -> Footprint:
    cells = settings.pyramidal_cells * (1 + settings.candidates)
    return mouse_footprint(settings.session("cortex", {"pyramidal_cells": cells}).mouse)


def run(settings: ProtocolSettings, context: Context) -> Result:
    footprint(settings).require_memory("Lower candidates, radius_um or pyramidal_cells")
    place = {stage: np.zeros(len(free)) for stage, free in FREE.items()}
    visited = {stage: [own] for stage, own in place.items()}
    batches: dict[str, list[Batch]] = {stage: [] for stage in FREE}
    stages = [list(FREE)[turn % 2] for turn, n in enumerate(settings.rounds) for _ in range(n)]
    tried = []
    for number, stage in enumerate(stages, 1):
        tasks = []
        for network in range(settings.networks):
            seed = derive_seed(context.seed, "fit", number, network)
            around = generator(seed, "candidates").normal(
                size=(settings.candidates, len(FREE[stage]))
            )
            tasks.append(Task(network, seed, place[stage] + around - around.mean(axis=0)))
        work = partial(_try, stage, settings.session(stage, _all_values(place)), context.threads)
        table = context.map(f"Round {number} of {len(stages)}, {stage}", work, tasks)["tried"]
        for task in tasks:
            misses = _misses(stage, table[table.network == task.network])
            batches[stage].append(Batch(number, task.places, misses))
        place[stage] = next_place(batches[stage], place[stage])
        visited[stage].append(place[stage])
        tried.append(table.assign(round=number, stage=stage))
    # Noisy steps overshoot, so a stage of several rounds ends at the mean of its last places.
    for stage, own in visited.items():
        place[stage] = np.mean(own[-_AVERAGED:], axis=0) if len(own) >= _AVERAGED else own[-1]
    tables = {"tried": pd.concat(tried, ignore_index=True)} if tried else {}
    note = (
        "The summary holds the fitted values. scripts/adopt_mouse_fit.py makes them the defaults."
    )
    return Result(tables, _all_values(place), {"notes": [note]})


def _values(stage: str, place: Floats) -> dict[str, float]:
    steps = zip(FREE[stage].items(), place, strict=True)
    return {name: float(f"{free.at(own):.4g}") for (name, free), own in steps}


def _all_values(place: Mapping[str, Floats]) -> dict[str, float]:
    return {name: v for stage, own in place.items() for name, v in _values(stage, own).items()}


def _try(stage: str, session: SessionSettings, threads: int, task: Task) -> Tables:
    candidates = [_values(stage, place) for place in task.places]
    if stage == "bulb":
        found = [try_bulb(session, values, task.seed, threads) for values in candidates]
    else:
        found = try_cortices(session, candidates, task.seed, threads)
    measures = pd.DataFrame(found).reindex(columns=list(TARGETS[stage]))
    return {"tried": pd.DataFrame(candidates).join(measures).assign(network=task.network)}


def _misses(stage: str, tried: pd.DataFrame) -> Floats:
    values, slacks, _ = zip(*TARGETS[stage].values(), strict=True)
    factors = (
        (tried[list(TARGETS[stage])] / list(values))
        .fillna(0)
        .clip(1 / _LARGEST_MISS, _LARGEST_MISS)
    )
    return np.log(factors.to_numpy()) / slacks


def figures(result: Result) -> dict[str, Figure]:
    if "tried" not in result.tables:
        return {}
    caption = "Each candidate's measure by round, the round's mean, and the target (dashed)."
    drawn = {}
    for stage, tried in result.tried.groupby("stage", sort=False):
        targets = TARGETS[str(stage)]
        drawn[str(stage)], axes = panels(-(-len(targets) // 5), 5, caption=caption, size=(2.7, 2))
        for panel, (key, target) in zip(axes.flat, targets.items(), strict=False):
            panel.plot(tried["round"], tried[key], ".", ms=3, color="0.6")
            panel.plot(tried.groupby("round")[key].mean(), "o-", ms=3)
            panel.axhline(target.value, ls="--", color="0.2", lw=1)
            panel.set_title(key_in_words(key)[0], fontsize=8)
            panel.set(xlabel="Round", xticks=tried["round"].unique())
        for panel in axes.flat[len(targets) :]:
            panel.set_visible(False)
    return drawn
