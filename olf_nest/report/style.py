"""The look that all figures share."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
POPULATION_COLOURS = {
    "mitral": PALETTE[1],
    "tufted": PALETTE[5],
    "periglomerular": "#AA4499",
    "short_axon": "#882255",
    "granule": PALETTE[2],
    "pyramidal": PALETTE[0],
    "feedforward_inhibitory": PALETTE[3],
    "feedback_inhibitory": PALETTE[4],
}


def population_colour(name: str) -> str:
    return POPULATION_COLOURS.get(name, PALETTE[6])


def population_colours(names: Iterable[str]) -> dict[str, str]:
    """Ours have their usual colours, and others those that are left."""
    names = list(names)
    taken = {POPULATION_COLOURS.get(name) for name in names}
    free = cycle(colour for colour in (PALETTE[6], *PALETTE[:6], PALETTE[7]) if colour not in taken)
    return {name: POPULATION_COLOURS.get(name) or next(free) for name in names}


def dress(panel: Axes) -> Axes:
    panel.spines[["top", "right"]].set_visible(False)
    panel.set_prop_cycle(color=PALETTE)
    panel.tick_params(labelsize=9)
    return panel


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    caption: str,
    size: tuple[float, float] = (3.8, 2.9),
    **grid: Any,
) -> tuple[Figure, Any]:
    """A figure and its axes, squeezed as by `subplots`. `size` is one panel's, in inches.

    The report prints `caption` under the figure. No pyplot state is touched.
    """
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    figure.set_label(caption)
    axes = figure.subplots(rows, columns, **grid)
    for panel in figure.axes:
        dress(panel)
    return figure, axes


def plain(text: object) -> str:
    """A user's name for something as a label: matplotlib reads `$...$` as mathematics."""
    return str(text).replace("$", r"\$")
