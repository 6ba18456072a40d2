"""Figs 1 to 5: how feedback changes the firing of the bulb and the cortex."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from olf_nest.analysis.group_tests import compare_samples
from olf_nest.analysis.information import population_rates, principal_components, project
from olf_nest.analysis.similarity import correlations
from olf_nest.analysis.spikes import select, spike_counts
from olf_nest.circuits.chen import GRANULE, MITRAL
from olf_nest.circuits.chen_wiring import GLOMERULI
from olf_nest.circuits.piriform import PYRAMIDAL
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.settings import setting
from olf_nest.stimuli.chen import SNIFF_MS, ChenOdor, chen_odors
from olf_nest.studies.chen2022.balance import net_input
from olf_nest.studies.chen2022.dynamics_figures import figures as figures
from olf_nest.studies.chen2022.shape import WINDOWS, mean_by_state, measure, state
from olf_nest.studies.chen2022.sniffing import (
    Model,
    ModelSettings,
    check_size,
    labelled,
    trial_table,
)
from olf_nest.studies.chen2022.sniffing import circuit as circuit
from olf_nest.studies.chen2022.sniffing import footprint as footprint

TABLE_ODORS = 300
_COMPONENTS = 3
_COMPARED = (
    "peak",
    "late_rate",
    "driven_mitral_rate",
    "other_mitral_rate",
    "feedback_inhibitory_rate",
)
_BALANCE_CELLS = 1250  # of each population
_FIG_5_WINDOWS_MS = ((70, 90), (120, 140))


class ProtocolSettings(ModelSettings):
    odors: int = setting(
        TABLE_ODORS, "Odors of the table to present.", source="Chen 2022", ge=2, le=2000
    )
    trials: int = setting(
        10, "Trials of each odor, with feedback on and off.", source="Chen 2022", ge=2, le=1000
    )


def run(settings: ProtocolSettings, context: Context) -> Result:
    check_size(settings, 2 * settings.odors * settings.trials, _COMPONENTS)
    table = chen_odors(max(TABLE_ODORS, settings.odors), context.seed)
    odors, model = table[: settings.odors], Model(settings, context)
    work = partial(_present, model, settings.trials, odors[:2])
    tables = context.map("Odors", work, list(product(odors, (False, True))))
    tables |= _odor_tables(table, settings.input.later_share)
    tables["trials"] = trial_table(odors[:2], 1)
    tables["rate_changes"] = _rate_changes(tables.pop("counts"), settings.trials)
    cortex, cells = tables.pop("cortex"), settings.network.pyramidal_cells
    components = principal_components(
        cortex, trial_table(odors, settings.trials), cells, WINDOWS, _COMPONENTS
    )
    examples = trial_table(odors[:2], settings.trials)
    scores = project(cortex, examples, WINDOWS, components)
    tables["trajectories"] = examples.merge(pd.DataFrame({"time_ms": WINDOWS.times_ms}), "cross")
    for index in range(_COMPONENTS):
        tables["trajectories"][f"pc{index + 1}_hz"] = scores[..., index].ravel()
    summary = _summary(tables) | _two_odors(cortex, scores, odors, settings.trials)
    summary["variance_share_of_3_components"] = components.variance_share.sum()
    note = f"{settings.odors} odors of {settings.trials} trials; the paper has 300 of 10."
    return Result(tables, summary, model.record(note))


def _present(
    model: Model, trials: int, examples: list[ChenOdor], item: tuple[ChenOdor, bool]
) -> Tables:
    odor, on = item
    sizes, whole = model.circuit.sizes, model.spikes(odor, on, range(trials))
    spikes = whole[whole.time_ms > 0]
    rates, counts, balance = [], [], []
    for name, cells in sizes.items():
        own = select(spikes, population=name)
        rate = population_rates(own, cells * trials, WINDOWS)
        rates.append(
            pd.DataFrame({"population": name, "time_ms": WINDOWS.times_ms, "rate_hz": rate})
        )
        if name not in (MITRAL, GRANULE):
            continue
        group = np.zeros(cells, np.int8) + 2 * (name == GRANULE)
        group[odor.driven_cells() if name == MITRAL else []] = 1
        groups = pd.Categorical.from_codes(group, ["other mitral", "driven mitral", GRANULE])
        count = spike_counts(own, cells, (0, SNIFF_MS)).astype(np.int32)
        counts.append(pd.DataFrame({"group": groups, "spikes": count}))
        # The variant's rules scale currents, which spikes and weights do not show.
        if odor == examples[0] and model.settings.rules == "paper":
            wanted = np.arange(cells) < _BALANCE_CELLS
            net = net_input(model.circuit, whole, name, wanted, on) / trials
            balance.append(
                pd.DataFrame({"population": name, "net_input_mv": net}).reset_index(names="cell")
            )
    tables = {
        "rates": pd.concat(rates, ignore_index=True).astype({"population": "category"}),
        "counts": pd.concat(counts, ignore_index=True),
        "shapes": pd.DataFrame([measure(spikes, odor, sizes, trials)]),
        "cortex": select(spikes, population=PYRAMIDAL),
    }
    if odor in examples:
        tables["spikes"] = select(spikes, trial=0)
    if balance:
        tables["balance"] = pd.concat(balance, ignore_index=True)
    return {name: labelled(table, odor, on) for name, table in tables.items()}


def _odor_tables(odors: list[ChenOdor], later_share: float) -> Tables:
    magnitude, latency = np.zeros((2, len(odors), GLOMERULI))
    rows = []
    for index, odor in enumerate(odors):
        for glomerulus, time_ms in zip(odor.glomeruli, odor.latencies_ms, strict=True):
            share = 1.0 if time_ms == odor.onset_ms else later_share
            magnitude[index, glomerulus], latency[index, glomerulus] = share, time_ms
            rows.append((odor.name, glomerulus, time_ms, share))
    pairs = np.triu_indices(len(odors), 1)
    similarity = {
        "magnitude": correlations(magnitude)[pairs],
        "timing": correlations(latency)[pairs],
    }
    return {
        "odors": pd.DataFrame(rows, columns=["odor", "glomerulus", "latency_ms", "magnitude"]),
        "odor_correlations": pd.DataFrame(similarity),
    }


def _rate_changes(counts: pd.DataFrame, trials: int) -> pd.DataFrame:
    """How many `responses`, of one cell to one odor, feedback changes by `change_hz`."""
    off, on = (select(counts, feedback=value) for value in (False, True))
    change = (on.spikes.to_numpy() - off.spikes.to_numpy()) * 1000 / (SNIFF_MS * trials)
    changes = pd.DataFrame({"group": on.group.to_numpy(), "change_hz": change})
    return changes.groupby(["group", "change_hz"]).size().reset_index(name="responses")


def _summary(tables: Tables) -> dict[str, float]:
    shapes = tables["shapes"]
    summary = mean_by_state(shapes)
    off, on = (select(shapes, feedback=value) for value in (False, True))
    for name in ("peak_hz", "slope_hz_per_ms", "delay_ms", "mitral_delay_ms", "late_rate_hz"):
        difference = on[name].to_numpy() - off[name].to_numpy()
        difference = difference[np.isfinite(difference)]
        p = wilcoxon(difference).pvalue if difference.any() else np.nan
        summary[f"{name}_signed_rank_p"] = p
    for key, above, below in (
        ("burst_over_baseline_off", "peak_hz_off", "baseline_hz_off"),
        ("late_over_baseline_off", "late_rate_hz_off", "baseline_hz_off"),
        ("late_over_baseline_on", "late_rate_hz_on", "baseline_hz_on"),
        ("late_over_peak_on", "late_rate_hz_on", "peak_hz_on"),
        *((f"{name}_on_over_off", f"{name}_hz_on", f"{name}_hz_off") for name in _COMPARED),
    ):
        summary[key] = summary[above] / summary[below] if summary[below] else np.nan
    granule = select(tables["rate_changes"], group=GRANULE)
    for word, sign in (("enhanced", 1), ("suppressed", -1)):
        changed = granule.responses[sign * granule.change_hz > 1].sum()
        summary[f"granule_{word}_share"] = changed / granule.responses.sum()
    if "balance" in tables:
        for (name, value), part in tables["balance"].groupby(["population", "feedback"]):
            summary[f"{name}_excited_share_{state(value)}"] = (part.net_input_mv > 0).mean()
    summary["anticorrelated_odor_pair_share"] = (tables["odor_correlations"].magnitude < 0).mean()
    return summary


def _two_odors(
    cortex: pd.DataFrame, scores: np.ndarray, odors: list[ChenOdor], trials: int
) -> dict[str, float]:
    """Fig 5. Separation is the mean trajectories' squared distance over the trials' scatter."""
    summary = {}
    paths = scores.reshape(2, 2, trials, -1)
    for on in (False, True):
        own = [select(cortex, odor=odor.name, feedback=on) for odor in odors[:2]]
        for start, stop in _FIG_5_WINDOWS_MS:
            inside = [part.trial[(part.time_ms > start) & (part.time_ms <= stop)] for part in own]
            first, second = (np.bincount(part, minlength=trials) for part in inside)
            p = compare_samples(first, second)["rank_sum"][0]
            summary[f"rank_sum_p_{start}_to_{stop}_ms_{state(on)}"] = p
        pair = paths[:, int(on)]
        scatter = pair.var(axis=1, ddof=1).sum() / 2
        distance = np.square(np.subtract(*pair.mean(axis=1))).sum() - 2 * scatter / trials
        summary[f"trajectory_separation_{state(on)}"] = distance / scatter if scatter else np.nan
    return summary
