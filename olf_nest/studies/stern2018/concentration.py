"""Stern 2018, Figs 3 to 9: odors at three concentrations, with parts of the cortex removed."""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd

from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.stern import PAPER, SternBulbSettings, SternSettings, stern_circuit
from olf_nest.engine.network import Network, instantiate
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.seeds import derive_seed, generator
from olf_nest.settings import Settings, setting
from olf_nest.stimuli.stern import REFERENCE_SHARE, SNIFF_MS, stern_input, stern_odors
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.studies.stern2018.concentration_figures import figures as figures
from olf_nest.studies.stern2018.conditions import BULB_ONLY, FULL, GAINS, SERIES, SHARES, WEAK_FBI
from olf_nest.studies.stern2018.measures import (
    WINDOWS_MS,
    counts,
    rate_course,
    response,
    same_and_other,
)
from olf_nest.studies.stern2018.readout import ReadoutSettings, readout_table
from olf_nest.studies.stern2018.summary import summarise

_SHUFFLES = 20


class ProtocolSettings(Settings):
    cortex: SternSettings = SternSettings()
    bulb: SternBulbSettings = SternBulbSettings()
    readout: ReadoutSettings = ReadoutSettings()
    networks: int = setting(
        3, "Networks, each with its own wiring, odors and noise.", source="ours", ge=1, le=1000
    )
    odors: int = setting(6, "Odors of each network.", source=PAPER, ge=2, le=1000)
    trials: int = setting(
        6, "Trials of an odor in the whole circuit, at f = 0.1.", source=PAPER, ge=2, le=1000
    )
    other_trials: int = setting(
        6, "Its trials at other concentrations, and in controls.", source=PAPER, ge=1, le=1000
    )


def footprint(settings: ProtocolSettings) -> Footprint:
    return settings.cortex.footprint_with_bulb()


def run(settings: ProtocolSettings, context: Context) -> Result:
    def built(seed: int) -> Network:
        circuit = stern_circuit(settings.cortex, settings.bulb, seed=seed)
        return instantiate(circuit, threads=context.threads)

    def series(number: int) -> Tables:
        seed = derive_seed(context.seed, "network", number)
        tables = _series(built(seed), settings, seed)
        return {name: table.assign(network=number) for name, table in tables.items()}

    def readout(seed: int) -> Tables:
        return {"readout": readout_table(built(seed), settings.readout, seed)}

    tables = context.map("Networks", series, range(settings.networks))
    tables |= context.map("Read-out", readout, [derive_seed(context.seed, "readout")])
    note = (
        f"Values are means over {settings.networks} network(s) of {settings.odors} odors. Keys "
        "that end in _low and _high bound their 95% intervals. The read-out has its own network."
    )
    summary, tables["replicates"] = summarise(tables)
    return Result(tables, summary, {"notes": [note]})


def _series(network: Network, settings: ProtocolSettings, seed: int) -> Tables:
    """An odor keeps its name in the controls, so they meet the same mitral spikes."""
    odors = stern_odors(settings.odors, seed)
    runs = [
        *product(SERIES, SHARES.values(), odors),
        *product([BULB_ONLY], [REFERENCE_SHARE], odors),
    ]
    runs += [(FULL, 0.0, odors[0]), (WEAK_FBI, REFERENCE_SHARE, odors[0])]
    rows, courses, patterns = [], [], defaultdict(list)
    for condition, share, odor in runs:
        main = condition == FULL and share in (0, REFERENCE_SHARE)
        trials = settings.trials if main else settings.other_trials
        result = network.simulate(
            stern_input(odor, share) + Stimulus(gains=GAINS[condition]),
            duration_ms=SNIFF_MS,
            trials=1 if condition == WEAK_FBI else trials,  # a runaway is slow to simulate
            seed=seed,
        )
        labels = {"condition": condition, "share": share, "odor": odor.name}
        course = rate_course(result)
        rows.append(labels | response(counts(result, "whole"), course, odor.latencies_ms(share)))
        courses.append(course.assign(**labels))
        if main and share:
            for window in WINDOWS_MS:
                patterns[window].append(counts(result, window))
    alike = [_alike(window, own, seed) for window, own in patterns.items()]
    return {
        "responses": pd.DataFrame(rows),
        "rates": pd.concat(courses, ignore_index=True),
        "correlations": pd.DataFrame(alike),
    }


def _alike(window: str, by_odor: list[np.ndarray], seed: int) -> dict[str, str | float]:
    patterns, odors = np.concatenate(by_odor), np.arange(len(by_odor)).repeat(len(by_odor[0]))
    same, other = same_and_other(patterns, odors)
    dealt = (generator(seed, "shuffle", n).permutation(odors) for n in range(_SHUFFLES))
    gap = np.mean([np.subtract(*same_and_other(patterns, labels)) for labels in dealt])
    return {"window": window, "same": same, "other": other, "shuffled_gap": float(gap)}
