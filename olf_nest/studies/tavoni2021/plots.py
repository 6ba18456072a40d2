"""The panel that all of Tavoni's results share."""

from typing import Any

import numpy as np
import pandas as pd

from olf_nest.analysis.readout import fit_similarity_change


def similarity_axes(axes: Any, title: str) -> None:
    """Change against initial similarity: convergence lies above the grey line."""
    axes.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    axes.set(xlabel="Initial similarity", ylabel="Change in similarity")
    axes.set_title(title, fontsize=10)


def plot_changes(axes: Any, changes: pd.DataFrame, colour: str, label: str | None = None) -> None:
    """Each pair of odors, and the line fitted to them."""
    initial = changes["initial_similarity"]
    axes.plot(initial, changes["change"], ".", color=colour, markersize=3, alpha=0.45)
    fit = fit_similarity_change(changes)
    ends = np.array([initial.min(), initial.max()])
    axes.plot(ends, fit.slope * ends + fit.intercept, color=colour, label=label)
