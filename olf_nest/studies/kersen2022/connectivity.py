"""Figs 3, 5A, S2 and S3: who is joined to whom. Needs no NEST."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

from olf_nest.analysis.spikes import select
from olf_nest.anatomy.controls import distance_independent_anatomy, periodic_anatomy
from olf_nest.anatomy.files import MARKER
from olf_nest.anatomy.tables import Anatomy
from olf_nest.circuits.bulb import BulbSettings, bulb_anatomy
from olf_nest.errors import InputError
from olf_nest.folders import check_destination
from olf_nest.ranks import world
from olf_nest.report.anatomy import anatomy_tables
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context, Reading
from olf_nest.settings import Settings, setting
from olf_nest.studies.kersen2022.connectivity_figures import figures as figures
from olf_nest.studies.kersen2022.pairs import (
    PairSettings,
    adjacency,
    fit_decay,
    matched_pairs,
    slope_per_mm,
)
from olf_nest.studies.kersen2022.setup import circuit as circuit
from olf_nest.studies.kersen2022.setup import footprint as footprint

_OVERLAP_EDGES = np.linspace(0, 1, 101)
_ROWS_AT_A_TIME = 256


class ProtocolSettings(Settings):
    controls: bool = setting(True, "Also grow a distance-independent and a periodic bulb.")
    save_network: str | None = setting(
        None, "A new folder to keep the bulb in, for bulb.network.", min_length=1
    )
    bulb: BulbSettings = BulbSettings()
    pairs: PairSettings = PairSettings()


def inputs(settings: ProtocolSettings, seed: int) -> list[Reading]:
    return [(_free_folder, settings.save_network)]


def _free_folder(name: str | None) -> Path | None:
    kept = None if name is None else Path(name).expanduser()
    if kept is not None:
        if (kept / MARKER).exists():
            raise InputError(f"save_network: {kept} already holds a bulb. Name a new folder.")
        check_destination(kept, marker=MARKER, force=False)
    return kept


def run(settings: ProtocolSettings, context: Context) -> Result:
    kept = _free_folder(settings.save_network)
    anatomy, notes = bulb_anatomy(settings.bulb, context.seed), settings.bulb.notes()
    if not len(anatomy.pair_mitral):
        raise InputError("This bulb has no synapses. Raise bulb.granules_per_mitral.")

    def describe(network: str) -> Tables:
        own = anatomy
        if network == "independent":
            own = distance_independent_anatomy(anatomy, context.seed)
        elif network == "periodic":
            ratio = len(anatomy.granule) / len(anatomy.mitral)
            own = periodic_anatomy(anatomy.radius_um, context.seed, ratio, settings.bulb.parameters)
        degrees = [
            pd.DataFrame({"population": name, "degree": getattr(own, f"{name}_degree")})
            for name in ("mitral", "granule")
        ]
        tables = {"degrees": pd.concat(degrees, ignore_index=True)}
        if network == "anatomical":
            tables["overlaps"] = _overlaps(own)
        if network != "periodic" and own.has_geometry:
            tables["pairs"] = matched_pairs(own, settings.pairs, context.seed)
        return {name: table.assign(network=network) for name, table in tables.items()}

    networks = ["anatomical"]
    if not anatomy.has_geometry:
        notes.append("Without positions there are no cell types, distances or controls.")
    elif settings.controls:
        networks += ["independent", "periodic"]
    tables = context.map("Networks", describe, networks) | anatomy_tables(anatomy)
    summary = _summary(tables)
    if kept is not None and world().rank == 0:
        anatomy.save(kept)
        notes.append(f"To use this bulb again, set bulb.network={kept}.")
    return Result(tables, summary, {"notes": notes, "radius_um": anatomy.radius_um})


def _overlaps(anatomy: Anatomy) -> pd.DataFrame:
    """A histogram of the share of one mitral cell's granule cells that another has too."""
    joined, degree = adjacency(anatomy, np.int32(1)), anatomy.mitral_degree
    transposed, home = joined.T.tocsr(), anatomy.mitral.glomerulus.to_numpy()
    connected = np.flatnonzero(degree)
    counts, sums = np.zeros((2, 2, len(_OVERLAP_EDGES) - 1))
    for start in range(0, len(connected), _ROWS_AT_A_TIME):
        rows = connected[start : start + _ROWS_AT_A_TIME, np.newaxis]
        share = (joined[rows[:, 0]] @ transposed).toarray() / degree[rows]
        sisters, others = home[rows] == home, rows != np.arange(len(home))
        for kind, chosen in enumerate((share[~sisters], share[sisters & others])):
            counts[kind] += np.histogram(chosen, _OVERLAP_EDGES)[0]
            sums[kind] += np.histogram(chosen, _OVERLAP_EDGES, weights=chosen)[0]
    columns = {
        "sisters": np.repeat([False, True], counts.shape[1]),
        "overlap_from": np.tile(_OVERLAP_EDGES[:-1], 2),
        "pairs": counts.ravel().astype(np.int64),
        "overlap_sum": sums.ravel(),
    }
    return pd.DataFrame(columns)


def fit_skew_normal(degree: pd.Series) -> tuple[float, ...]:
    """Shape, location and scale (Eq 55) by maximum likelihood."""
    values, counts = np.unique(degree, return_counts=True)
    if len(values) < 3:
        return (np.nan,) * 3

    def cost(trial: np.ndarray) -> float:
        return -counts @ stats.skewnorm.logpdf(values, trial[0], trial[1], np.exp(trial[2]))

    start = (1, degree.mean() - degree.std(), np.log(degree.std()))
    shape, location, log_scale = optimize.minimize(cost, start, method="Nelder-Mead").x
    return shape, location, np.exp(log_scale)


def _summary(tables: Tables) -> dict[str, float]:
    summary: dict[str, float] = {}
    for network, own in tables["degrees"].groupby("network", sort=False):
        suffix = "" if network == "anatomical" else f"_{network}"
        for name, degree in own.groupby("population", sort=False).degree:
            summary[f"{name}_degree_mean{suffix}"] = degree.mean()
            summary[f"{name}_degree_sd{suffix}"] = degree.std()
            summary[f"{name}_degree_skewness{suffix}"] = degree.skew()
        degree = select(own, population="mitral").degree
        mean, sd = degree.mean(), degree.std()
        for name, law in (("exponential", stats.expon(0, mean)), ("normal", stats.norm(mean, sd))):
            summary[f"mitral_{name}_ks_distance{suffix}"] = stats.kstest(degree, law.cdf).statistic
    mitral, granule = tables["mitral_cells"], tables["granule_cells"]
    summary |= {"mitral_cells": len(mitral), "granule_cells": len(granule)}
    for kind in {1, 2} & set(mitral["type"]):
        summary[f"type{kind}_degree_mean"] = select(mitral, type=kind).degree.mean()
    names = (f"granule_skew_normal_{name}" for name in ("shape", "location", "scale"))
    summary |= zip(names, fit_skew_normal(granule.degree), strict=True)
    for name, sisters in (("sister", True), ("non_sister", False)):
        totals = select(tables["overlaps"], sisters=sisters)[["overlap_sum", "pairs"]].sum()
        summary[f"{name}_overlap"] = totals.overlap_sum / (totals.pairs or np.nan)
    if "pairs" in tables:
        pairs = select(tables["pairs"], network="anatomical")
        names = (f"shared_granules_{name}" for name in ("peak", "length_um", "exponent"))
        summary |= zip(names, fit_decay(pairs, "shared_granules"), strict=True)
        summary["pairs"] = len(pairs)
        for network, own in tables["pairs"].groupby("network"):
            suffix = "" if network == "anatomical" else f"_{network}"
            summary[f"shared_granules_per_mm{suffix}"] = slope_per_mm(own, "shared_granules")
    return summary
