"""Fig 6A: does the effect of exciting granule cells depend on which ones, or on the network?"""

from functools import lru_cache
from typing import Annotated, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, model_validator

from olf_nest.analysis.similarity import correlations, sliding_counts
from olf_nest.analysis.spikes import select
from olf_nest.anatomy.generator import regrow_granules
from olf_nest.circuits.bulb import bulb
from olf_nest.circuits.circuit import anatomy_of
from olf_nest.engine.network import Network, instantiate
from olf_nest.report.style import PALETTE, panels
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.seeds import derive_seed, generator
from olf_nest.settings import setting
from olf_nest.stimuli.odors import odor, synthetic_pattern
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.studies.kersen2022 import setup
from olf_nest.studies.kersen2022.setup import KERSEN
from olf_nest.studies.kersen2022.setup import circuit as circuit
from olf_nest.studies.kersen2022.setup import footprint as footprint

_COMPARISONS = {
    "same_network": ("same network", PALETTE[3]),
    "other_network": ("other network", PALETTE[0]),
    "own_baseline": ("same network, own baseline trial", PALETTE[2]),
}


class ProtocolSettings(setup.Sniffing):
    shares: list[Annotated[float, Field(gt=0, le=0.5)]] = setting(
        [0.001, 0.01, 0.05, 0.1, 0.15, 0.2],
        "Shares of the granule cells that get feedback.",
        source=KERSEN,
        min_length=1,
    )
    feedback_pa: float = setting(50.0, "Current into each of them.", unit="pA", source=KERSEN)
    odor_share: float = setting(
        0.197, "Share of the glomeruli in the odor: 35 of 178.", source=KERSEN, gt=0, le=1
    )
    window_ms: float = setting(10.0, "Window of a correlation.", unit="ms", source=KERSEN, ge=0.2)

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        self.require_window("window_ms", self.window_ms)
        return self


class _Trial(NamedTuple):
    network: int
    share: float
    targets: str  # "first" or "second", which do not overlap; or "baseline"


def run(settings: ProtocolSettings, context: Context) -> Result:
    own, seed, span = settings.bulb, context.seed, settings.span_ms
    first = circuit(settings, seed)
    anatomy, cells, granules = anatomy_of(first), first.sizes["mitral"], first.sizes["granule"]
    anatomy.require_geometry("Growing a second network around the same mitral cells")
    size = setup.odor_size(own, settings.odor_share)
    pattern = synthetic_pattern(len(anatomy.glomeruli), size, seed)
    smell = odor(first, pattern, seed=seed, drive="current", sniff_hz=settings.sniff_hz)

    @lru_cache(maxsize=1)
    def network(number: int) -> Network:
        if number == 1:
            return instantiate(first, threads=context.threads)
        other = regrow_granules(anatomy, granules, derive_seed(seed, "other"), own.parameters)
        return instantiate(bulb(own, anatomy=other, seed=seed), threads=context.threads)

    def one_trial(item: _Trial) -> Tables:
        order = generator(seed, "targets", str(item.share)).permutation(granules)
        count, current = min(round(item.share * granules), granules // 2), np.zeros(granules)
        current[(order[::-1] if item.targets == "second" else order)[:count]] = settings.feedback_pa
        stimulus = smell + Stimulus(parameters={"granule": {"I_e": current}})
        noise = derive_seed(seed, *map(str, item))
        result = network(item.network).simulate(stimulus, duration_ms=span[1], seed=noise)
        kept = {"trials": result.trials, "spikes": select(result.spikes, population="mitral")}
        return {n: t.drop(columns="stimulus").assign(**item._asdict()) for n, t in kept.items()}

    # A share of 0 shows what the measure gives when only the noise differs between trials.
    shares = sorted({0.0, *settings.shares})
    items = [_Trial(1, 0.0, "baseline"), _Trial(1, 0.0, "second baseline")]
    items += [_Trial(1, share, targets) for share in shares for targets in ("first", "second")]
    items += [_Trial(2, 0.0, "baseline"), *(_Trial(2, share, "first") for share in shares)]
    tables = context.map("Trials", one_trial, items)
    driven = setup.driven_cells(first, pattern)

    def counts(*trial: object) -> np.ndarray:
        spikes = select(tables["spikes"], **dict(zip(_Trial._fields, trial, strict=True)))
        return sliding_counts(spikes, cells, span, settings.window_ms)[1][:, driven]

    rows, baseline = [], counts(1, 0.0, "baseline")
    for share in shares:
        change = counts(1, share, "first") - baseline
        others = {
            "same_network": counts(1, share, "second") - baseline,
            "other_network": counts(2, share, "first") - counts(2, 0.0, "baseline"),
            "own_baseline": counts(1, share, "second") - counts(1, 0.0, "second baseline"),
        }
        row = {"share": share, "rate_change_hz": 1000 * change.mean() / settings.window_ms}
        for name, other in others.items():
            row[name] = pd.Series(correlations(np.stack([change, other], axis=1))[:, 0, 1]).mean()
        rows.append(row)
    tables["correlations"] = pd.DataFrame(rows)
    record = {"notes": own.notes(), "populations": {"mitral": cells}, "duration_ms": span[1]}
    return Result(tables, _summary(tables["correlations"]), record)


def _summary(table: pd.DataFrame) -> dict[str, float]:
    silent, fed = table.iloc[0], table.iloc[1:]
    summary = {f"{name}_correlation": fed[name].mean() for name in _COMPARISONS}
    summary |= {f"{name}_correlation_no_feedback": silent[name] for name in _COMPARISONS}
    summary["least_network_advantage"] = (fed.same_network - fed.other_network).min()
    summary["own_baseline_advantage"] = (fed.own_baseline - fed.other_network).mean()
    summary["least_network_advantage_no_feedback"] = silent.same_network - silent.other_network
    summary["own_baseline_advantage_no_feedback"] = silent.own_baseline - silent.other_network
    summary["rate_change_hz"] = fed.rate_change_hz.iloc[-1]
    return summary


def figures(result: Result) -> dict[str, Figure]:
    caption = (
        "Fig 6A: how alike the changes in odor-driven mitral cells are when two different sets of "
        "granule cells are excited. The paper subtracts one baseline trial from both same-network "
        "trials; the green curve gives each its own, as the other network has. At 0% there is no "
        "feedback, and trials differ in their noise alone."
    )
    figure, panel = panels(caption=caption, size=(5.6, 3.5))
    table = result.correlations
    for name, (label, colour) in _COMPARISONS.items():
        panel.plot(100 * table.share, table[name], "o-", ms=4, color=colour, label=label)
    panel.set(xlabel="Granule cells with feedback (%)", ylabel="Correlation of the changes")
    panel.legend(frameon=False, fontsize=9)
    return {"granule-feedback": figure}
