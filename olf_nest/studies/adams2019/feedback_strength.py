"""Fig 8: the wiring and its use depend on the weight of the cortical input to granule cells."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

from olf_nest.errors import SimulationError
from olf_nest.report.style import panels
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.settings import setting
from olf_nest.studies.adams2019 import distractor, growth, plots, wiring
from olf_nest.studies.adams2019.growth import inputs as inputs
from olf_nest.studies.adams2019.learned import learned_network
from olf_nest.studies.adams2019.odors import Odor
from olf_nest.theory.adams import AdamsNetwork
from olf_nest.theory.adams.evolution import RunawayInhibition

_INTERMEDIATE = (1.0, 3.5)  # the weights that the paper's statements on function are about
_SELECTIVE = 0.5


class ProtocolSettings(distractor.ProtocolSettings):
    feedback_weights: tuple[Annotated[float, Field(ge=0)], ...] = setting(
        (0.25, 0.5, 1.0, 2.0, 3.0, 3.5, 4.0),
        "The values of w_GC, in place of bulb.feedback_weight.",
        source="ours; the paper does not list its own",
        min_length=1,
    )
    weak_target: Odor = Odor(centers=(35,), amplitude=0.72, width=2)


def run(settings: ProtocolSettings, context: Context) -> Result:
    probes = settings.first_target, settings.second_target, settings.weak_target
    odors = growth.prepare_odors(settings, context, *probes, settings.distractor)
    first, second, weak, background = odors.probes
    tasks = (
        distractor.Task("fisher", settings, odors, (first, second, background), context.seed),
        distractor.Task("detection", settings, odors, (weak, 0 * weak, background), context.seed),
    )

    windows = wiring.authors_windows(settings)

    def measure(network: AdamsNetwork) -> dict[str, float]:
        found = wiring.selectivities(network, odors.training, windows)
        return found | tasks[0].measure(network) | tasks[1].measure(network)

    def one(item: tuple[int, tuple[float, int]]) -> Tables:
        network, (weight, _) = item
        own = settings.changed({"bulb.feedback_weight": weight})
        try:
            grown = growth.grow_one(own, odors, context, network, measure)
        except RunawayInhibition as error:
            row = {"network": network, "feedback_weight": weight, "reason": str(error)}
            return {"abandoned": pd.DataFrame([row])}
        return grown | {"measures": grown["measures"].assign(feedback_weight=weight)}

    grid = product(sorted(set(settings.feedback_weights)), range(settings.networks))
    tables = context.map("networks", one, list(enumerate(grid)))
    if "measures" not in tables:
        raise SimulationError(f"No network could be grown. {tables['abandoned'].reason.iloc[0]}")
    if "abandoned" in tables:
        for weight, count in tables["abandoned"].groupby("feedback_weight").size().items():
            odors.notes.append(
                f"At a feedback weight of {weight:g}, {count} of {settings.networks} networks are "
                "left out: their granule cells survive on cortical input alone, so inhibition "
                "grows without bound."
            )
    outcomes = growth.late_means(tables["measures"].drop(columns="feedback_weight"), settings.steps)
    weights = tables["networks"][["network", "feedback_weight"]]
    tables["outcomes"] = weights.merge(outcomes, on="network")
    result = growth.finish(settings, odors, tables)
    summary = _ranges(_by_weight(tables["outcomes"]))
    summary |= _at_weights(_by_weight(tables["outcomes"]))
    weights = sorted(set(tables["outcomes"].feedback_weight))
    series = tables["outcomes"].groupby(tables["outcomes"].network % settings.networks)
    each = pd.DataFrame(_at_weights(_by_weight(own).reindex(weights)) for _, own in series)
    return Result(result.tables | {"replicates": each}, summary, result.run)


def _by_weight(outcomes: pd.DataFrame) -> pd.DataFrame:
    return outcomes.drop(columns="network").groupby("feedback_weight").mean()


def _ranges(means: pd.DataFrame) -> dict[str, float]:
    summary = {"weakest_weight": means.index[0], "strongest_weight": means.index[-1]}
    selectivity = means[["selectivity_lateral", "selectivity_top_down"]].min(axis=1, skipna=False)
    gain = means.fisher_correct - means.fisher_none
    for name, margin in (("selective", selectivity - _SELECTIVE), ("context_helps", gain)):
        summary[f"{name}_from_weight"], summary[f"{name}_to_weight"] = positive_range(margin)
    return summary


def _at_weights(means: pd.DataFrame) -> dict[str, float]:
    means = means.drop(columns=["granule_cells", "inhibition", *means.filter(like="_input")])
    groups: Mapping[str, pd.Series] = {
        "weakest": means.iloc[0],
        "intermediate": means.loc[_INTERMEDIATE[0] : _INTERMEDIATE[1]].mean(),
        "strongest": means.iloc[-1],
    }
    return {f"{key}_{name}": own[key] for name, own in groups.items() for key in means}


def positive_range(values: pd.Series) -> tuple[float, float]:
    """Where the straight lines between `values` cross zero on each side of their peak.

    NaN for a side on which they do not, as its end lies beyond the values.
    """
    values = values.dropna()
    if not (values > 0).any():
        return math.nan, math.nan
    peak, ends = int(values.argmax()), []
    for side in (values.iloc[peak::-1], values.iloc[peak:]):
        x, y = side.index.to_numpy(), side.to_numpy()
        after = int(np.argmax(y <= 0))
        around = [after, after - 1]
        ends.append(np.interp(0, y[around], x[around]) if after else math.nan)
    return float(ends[0]), float(ends[1])


def figures(result: Result) -> dict[str, Figure]:
    curves, axes = panels(
        1,
        3,
        caption="Selectivity of the wiring, and the discriminant of random read-outs beside a "
        "distractor, against the feedback weight with which the networks grew. Bands are the "
        "standard deviation over networks.",
    )
    wiring.draw_selectivity(axes[0], result.outcomes, "feedback_weight")
    for panel, task, title in zip(
        axes[1:], ("fisher", "detection"), ("discrimination", "detection"), strict=True
    ):
        labels = {f"{task}_{name}": label for name, label in distractor.CONDITIONS.items()}
        ylabel = f"{plots.F_NONOPT}, {title}"
        plots.draw_courses(panel, result.outcomes, labels, ylabel, "feedback_weight")

    firsts = result.networks.groupby("feedback_weight").network.first().to_numpy()
    shown = firsts[np.unique(np.linspace(0, len(firsts) - 1, 4).round().astype(int))]
    matrices, axes = panels(
        2,
        len(shown),
        caption="The number of granule cells through which mitral cells (top, diagonal left out) "
        "and cortical cells (bottom) inhibit mitral cells, in one network of each weight.",
        size=(3.1, 2.6),
        squeeze=False,
    )
    for (lateral, top_down), network in zip(axes.T, shown, strict=True):
        plots.draw_inhibition(lateral, top_down, learned_network(result, network))
    return {"dependence": curves, "wiring": matrices}
