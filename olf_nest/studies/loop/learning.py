"""Adams's survival rule on Kersen's geometry, with cortical feedback, against random turnover."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.sparse import csr_array

from olf_nest.analysis.fisher import optimal_fisher
from olf_nest.analysis.similarity import correlations
from olf_nest.circuits.circuit import Circuit
from olf_nest.circuits.loop import FEEDBACK_PROJECTION
from olf_nest.circuits.neurogenesis import neurogenesis
from olf_nest.engine.network import instantiate
from olf_nest.errors import InputError
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context, Reading
from olf_nest.seeds import derive_seed, generator
from olf_nest.settings import setting
from olf_nest.stimuli.odors import odor
from olf_nest.stimuli.patterns import OdorPattern
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.studies.loop.learning_figures import BULBS, MEASURES
from olf_nest.studies.loop.learning_figures import figures as figures
from olf_nest.studies.loop.repeats import (
    SETTLE_MS,
    RepeatedSettings,
    by_network,
    interval_notes,
    map_networks,
    over_networks,
    population_counts,
)
from olf_nest.studies.loop.setup import OdorSettings, check_size, circuit, odor_patterns
from olf_nest.studies.loop.setup import footprint as footprint
from olf_nest.theory.adams.survival import survival_probability

Floats = NDArray[np.float64]
_POPULATIONS = ("mitral", "granule", "pyramidal")


class ProtocolSettings(RepeatedSettings):
    rounds: int = setting(8, "Rounds of death and birth.", ge=1, le=100_000)
    turnover: float = setting(
        0.3, "Share of granule cells replaced in a round.", source="ours", ge=0.001, le=0.999
    )
    survival_slope_per_hz: float = setting(
        0.5, "Steepness of the survival rule.", unit="1/Hz", source="ours", ge=0.001, le=1000
    )
    odor_ms: int = setting(333, "Time over which spikes are counted.", unit="ms", ge=10, le=100_000)
    trials: int = setting(4, "Trials of each odor when a bulb is tested.", ge=1, le=10_000)
    odors: OdorSettings = OdorSettings()


class _Session(NamedTuple):
    settings: ProtocolSettings
    odors: list[Stimulus]
    threads: int

    def rates_hz(self, loop: Circuit, trials: int, seed: int) -> dict[str, Floats]:
        """Each population's mean rates, as [odor, cell]."""
        span = self.settings.odor_ms
        found = instantiate(loop, threads=self.threads).simulate(
            self.odors, duration_ms=SETTLE_MS + span, trials=trials, seed=seed
        )
        shape = (len(self.odors), trials, -1)
        return {
            name: 1000 / span * population_counts(found, name).reshape(shape).mean(axis=1)
            for name in _POPULATIONS
        }


def inputs(settings: ProtocolSettings, seed: int) -> list[Reading]:
    return [(odor_patterns, settings.odors, settings.bulb.glomerulus_count(), seed)]


def run(settings: ProtocolSettings, context: Context) -> Result:
    check_size(settings)
    patterns, notes = _patterns(settings, context.seed)
    if len(patterns) < 2:
        raise InputError("Learning needs two or more odors. Raise odors.count, or select more.")
    if not settings.bulb.footprint().cells["kersen_granule"]:
        raise InputError("Learning needs granule cells. Raise bulb.granules_per_mitral.")
    notes.append(f"The pair to tell apart is '{patterns[0].name}' and '{patterns[1].name}'.")
    tables = map_networks(settings, context, lambda seed: _network(settings, seed, context.threads))
    return over_networks(tables, _by_network(tables["bulbs"]), interval_notes(settings) + notes)


def survival_chances(rates_hz: Floats, turnover: float, slope_per_hz: float) -> Floats:
    """Adams's rule for rates [odor, cell], with the mean rate as its activity threshold.

    The survival threshold is set so that `turnover` of the cells are expected to die. That stands
    in for Adams's slow control of the number of cells.
    """

    def chances(threshold_hz: float) -> Floats:
        return survival_probability(
            rates_hz,
            activity_threshold=rates_hz.mean(),
            survival_threshold=threshold_hz,
            slope=slope_per_hz,
        )

    margin = 10 / slope_per_hz
    top = rates_hz.sum(axis=0).max() + margin
    return chances(brentq(lambda level: chances(level).mean() - (1 - turnover), -margin, top))


def alignment(sensory: Floats, cortical: Floats) -> float:
    """The correlation of two drives [odor, cell], once what belongs to an odor alone or to a cell
    alone is taken out: do a cell's two inputs prefer the same odors?"""
    drives = np.array([sensory, cortical], dtype=float)
    drives -= drives.mean(axis=1, keepdims=True)
    drives -= drives.mean(axis=2, keepdims=True)
    return float(correlations(drives.reshape(2, -1))[0, 1])


def _patterns(settings: ProtocolSettings, seed: int) -> tuple[list[OdorPattern], list[str]]:
    sites_um = settings.bulb.glomerulus_sites_um(seed)
    return odor_patterns(settings.odors, len(sites_um), seed, sites_um)


def _network(settings: ProtocolSettings, seed: int, threads: int) -> Tables:
    """The control loses as many cells in each round, chosen at random. All three bulbs are tested
    with the same noise, which no round of learning has met."""
    naive = learned = control = circuit(settings, seed)
    patterns, _ = _patterns(settings, seed)
    session = _Session(settings, [odor(naive, one, seed=seed) for one in patterns], threads)
    rounds = []
    for number in range(settings.rounds):
        rates = session.rates_hz(learned, 1, derive_seed(seed, "round", number))
        chances = survival_chances(
            rates["granule"], settings.turnover, settings.survival_slope_per_hz
        )
        rng = generator(seed, "survival", number)
        alive = rng.random(len(chances)) < chances
        rounds.append({"round": number, "died_share": 1 - alive.mean(), **_mean_rates(rates)})
        learned = neurogenesis(learned, settings.bulb, survivors=alive, seed=seed)
        control = neurogenesis(control, settings.bulb, survivors=rng.permutation(alive), seed=seed)
    bulbs = [
        {"bulb": name} | _measure(loop, session.rates_hz(loop, settings.trials, seed))
        for name, loop in zip(BULBS, (naive, control, learned), strict=True)
    ]
    return {"rounds": pd.DataFrame(rounds), "bulbs": pd.DataFrame(bulbs)}


def _mean_rates(rates: dict[str, Floats]) -> dict[str, Any]:
    return {f"{name}_rate_hz": own.mean() for name, own in rates.items()}


def _measure(loop: Circuit, rates: dict[str, Floats]) -> dict[str, Any]:
    found = _mean_rates(rates)
    for name in ("mitral", "pyramidal"):
        found[f"{name}_fisher"] = optimal_fisher(*rates[name][:2])
        found[f"{name}_correlation"] = correlations(rates[name][:2])[0, 1]
    drives = []
    for projection in ("mitral_to_granule", FEEDBACK_PROJECTION):
        table, source = loop.synapses(projection), loop.projection(projection).source
        shape = (loop.sizes[source], loop.sizes["granule"])
        drives.append(
            rates[source] @ csr_array((table.weight, (table.source, table.target)), shape)
        )
    return found | {"alignment": alignment(*drives)}


def _by_network(bulbs: pd.DataFrame) -> dict[str, pd.Series]:
    """An `effect` is the learned bulb's value less that after random replacement."""
    measures = {}
    for column, bulb in product(MEASURES, BULBS):
        measures[f"{column}_{bulb}"] = by_network(bulbs, column, bulb=bulb)
    effects = {f"{c}_effect": measures[f"{c}_learned"] - measures[f"{c}_random"] for c in MEASURES}
    return effects | measures
