"""Fig 7: how four ways of adding granule cells change the correlation between odors."""

from itertools import product
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from olf_nest.analysis.similarity import windowed_correlations
from olf_nest.analysis.spikes import select, spike_counts
from olf_nest.circuits.bulb import bulb, bulb_anatomy
from olf_nest.circuits.circuit import Circuit, anatomy_of
from olf_nest.circuits.neurogenesis import most_active, neurogenesis
from olf_nest.engine.network import simulate
from olf_nest.errors import InputError
from olf_nest.result import Result, Tables, join_tables
from olf_nest.running.context import Context
from olf_nest.seeds import derive_seed
from olf_nest.settings import setting
from olf_nest.studies.kersen2022 import setup
from olf_nest.studies.kersen2022.neurogenesis_figures import figures as figures
from olf_nest.studies.kersen2022.setup import KERSEN
from olf_nest.studies.kersen2022.setup import footprint as footprint

Mode = Literal["control", "activity", "addition", "guided"]
_START = {"control": "full", "activity": "full", "addition": "sparse", "guided": "sparse"}
_NEED_SPIKES = ("activity", "guided")
_WEAKEST_PA = 150.0
_PAIR = ["trial", "mode", "first", "second"]


class ProtocolSettings(setup.Sniffing):
    modes: list[Mode] = setting(
        ["control", "activity", "addition", "guided"],
        "Replace cells at random ('control') or the least active ('activity'); add them anywhere "
        "('addition') or under active mitral cells ('guided').",
        min_length=1,
    )
    trials: int = setting(10, "Repeats, each with its own cells and odors.", ge=1, le=10_000)
    rounds: int = setting(10, "Rounds of neurogenesis.", source=KERSEN, ge=1, le=1000)
    measure_every_round: bool = setting(
        False, "Also simulate the middle rounds of the two modes that do not depend on spikes."
    )
    replaced_share: float = setting(
        0.25, "Share of the granule cells that a round replaces.", source=KERSEN, gt=0, le=1
    )
    starting_share: float = setting(
        1 / 3, "Share of the granule cells with which addition starts.", source=KERSEN, gt=0, lt=1
    )
    odors: int = setting(10, "Odors, each one glomerulus on from the last.", ge=2, le=100)
    odor_share: float = setting(
        0.182, "Share of the glomeruli in an odor: 8 of 44.", source=KERSEN, gt=0, le=1
    )
    window_ms: float = setting(5.0, "Window of a correlation.", unit="ms", source=KERSEN, ge=0.2)
    least_correlation: float = setting(
        0.1, "Odor pairs count if they start above this.", source=KERSEN, ge=0, lt=1
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_window("window_ms", self.window_ms)
        if len(set(self.modes)) < len(self.modes):
            raise ValueError("modes: name each mode once.")
        return self


def run(settings: ProtocolSettings, context: Context) -> Result:
    size = setup.odor_size(settings.bulb, settings.odor_share)
    glomeruli = setup.staggered_glomeruli(settings.bulb, settings.odors, size, 1)
    full = bulb_anatomy(settings.bulb, context.seed)
    full.require_geometry("Neurogenesis")
    ratio = len(full.granule) / len(full.mitral)
    anatomies = {"full": full, "sparse": setup.thinned(full, settings.starting_share * ratio)}
    if not len(anatomies["sparse"].granule):
        raise InputError("Neurogenesis needs granule cells. Raise bulb.granules_per_mitral.")

    def trial_seed(trial: int) -> int:
        return derive_seed(context.seed, "trial", trial)

    def founder(trial: int, start: str) -> Circuit:
        return bulb(settings.bulb, anatomy=anatomies[start], seed=trial_seed(trial))

    def measure(circuit: Circuit, trial: int, *noise: str | int) -> Tables:
        seed, span = trial_seed(trial), settings.span_ms
        odors = setup.related_odors(circuit, glomeruli, _WEAKEST_PA, settings.sniff_hz, seed)
        seed = derive_seed(seed, *noise)
        result = simulate(circuit, odors, duration_ms=span[1], seed=seed, threads=context.threads)
        return _measure(result.spikes, circuit, [odor.name for odor in odors], settings)

    def before(item: tuple[int, str]) -> Tables:
        trial, start = item
        tables = measure(founder(trial, start), trial, start)
        return {name: table.assign(trial=trial, start=start) for name, table in tables.items()}

    starts = sorted({_START[mode] for mode in settings.modes})
    first = context.map("Round 0", before, list(product(range(settings.trials), starts)))

    def evolve(item: tuple[int, Mode]) -> Tables:
        trial, mode = item
        circuit = founder(trial, _START[mode])
        degree = anatomy_of(circuit).mitral_degree
        found = {
            name: select(table, trial=trial, start=_START[mode]).drop(columns=["trial", "start"])
            for name, table in first.items()
        }
        history = [found["correlations"].assign(round=0)]
        for number in range(1, settings.rounds + 1):
            seed = derive_seed(trial_seed(trial), mode, number)
            missing = (len(full.granule) - circuit.sizes["granule"]) // (
                settings.rounds + 1 - number
            )
            circuit = _one_round(circuit, mode, found["activity"], missing, settings, seed)
            if mode in _NEED_SPIKES or settings.measure_every_round or number == settings.rounds:
                found = measure(circuit, trial, mode, number)
                history.append(found["correlations"].assign(round=number))
        change = anatomy_of(circuit).mitral_degree - degree
        degrees = pd.DataFrame({"initial_degree": degree, "degree_change": change})
        tables = join_tables([{"correlations": table} for table in history])
        tables["degrees"] = degrees.reset_index(names="cell")
        return {name: table.assign(trial=trial, mode=mode) for name, table in tables.items()}

    items = list(product(range(settings.trials), settings.modes))
    tables = context.map("Neurogenesis", evolve, items)
    tables["outcomes"] = _outcomes(tables["correlations"], settings)
    each = (
        _summary(
            {name: select(tables[name], trial=trial) for name in ("outcomes", "degrees")}, settings
        )
        for trial in range(settings.trials)
    )
    tables["replicates"] = pd.DataFrame(each).filter(regex="^(?!.*_sem_)")
    return Result(tables, _summary(tables, settings), {"notes": settings.bulb.notes()})


def _one_round(
    circuit: Circuit,
    mode: Mode,
    activity: pd.DataFrame,
    added: int,
    settings: ProtocolSettings,
    seed: int,
) -> Circuit:
    if _START[mode] == "sparse":
        spikes = select(activity, population="mitral").spikes
        near = spikes if mode == "guided" and spikes.any() else None
        return neurogenesis(circuit, settings.bulb, newborn=added, near=near, seed=seed)
    spikes = select(activity, population="granule").spikes
    merit = spikes if mode == "activity" else np.zeros(len(spikes))
    survivors = most_active(merit, 1 - settings.replaced_share, seed)
    return neurogenesis(circuit, settings.bulb, survivors=survivors, seed=seed)


def _measure(
    spikes: pd.DataFrame, circuit: Circuit, odors: list[str], settings: ProtocolSettings
) -> Tables:
    """Each odor pair's mean correlation, and each cell's spikes over all odors."""
    span, sizes = settings.span_ms, circuit.sizes
    own = {name: select(spikes, population=name) for name in sizes}
    windows = windowed_correlations(
        own["mitral"], sizes["mitral"], span, settings.window_ms, labels=odors
    )
    # As in the authors' script, a window without spikes counts as uncorrelated.
    pairs = windows.fillna({"correlation": 0}).groupby(["first", "second"], sort=False)
    activity = [
        pd.DataFrame({"population": name, "spikes": spike_counts(own[name], cells, span)})
        for name, cells in sizes.items()
    ]
    return {
        "correlations": pairs.correlation.mean().reset_index(),
        "activity": pd.concat(activity, ignore_index=True),
    }


def _outcomes(correlations: pd.DataFrame, settings: ProtocolSettings) -> pd.DataFrame:
    """One row a trial and mode, over the odor pairs that began correlated."""
    course = correlations.pivot(index=_PAIR, columns="round", values="correlation")
    course = course[course[0] > settings.least_correlation]
    start, end = course[0], course[settings.rounds]
    pairs = pd.DataFrame(
        {
            "initial_correlation": start,
            "reduction_percent": 100 * (start - end) / start,
            "decorrelated_percent": 100.0 * (end < start),
        }
    )
    groups = pairs.groupby(["trial", "mode"])
    return groups.mean().assign(odor_pairs=groups.size()).reset_index()


def _summary(tables: Tables, settings: ProtocolSettings) -> dict[str, float]:
    summary = {}
    for column in ("reduction_percent", "decorrelated_percent", "initial_correlation"):
        for mode in settings.modes:
            summary[f"{column}_{mode}"] = select(tables["outcomes"], mode=mode)[column].mean()
    for mode in settings.modes:
        outcomes, cells = (select(tables[name], mode=mode) for name in ("outcomes", "degrees"))
        summary[f"reduction_sem_percent_{mode}"] = outcomes.reduction_percent.sem()
        summary[f"decorrelated_sem_percent_{mode}"] = outcomes.decorrelated_percent.sem()
        summary[f"degree_change_correlation_{mode}"] = cells.initial_degree.corr(
            cells.degree_change
        )
    return summary
