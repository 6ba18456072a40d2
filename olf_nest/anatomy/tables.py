"""The geometry of one bulb: its glomeruli, cells and dendrodendritic synapses."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from olf_nest.errors import InputError
from olf_nest.selection import picked

# Layers from the bottom up, in µm (Kersen 2022, Methods).
INTERNAL_PLEXIFORM_UM = 27.0
MITRAL_LAYER_UM = 36.0
EXTERNAL_PLEXIFORM_UM = 131.0
EPL_FLOOR_UM = INTERNAL_PLEXIFORM_UM + MITRAL_LAYER_UM
ELECTRODE_UM = (0.0, 0.0, EPL_FLOOR_UM + EXTERNAL_PLEXIFORM_UM / 2)
PAIR_COLUMNS = ("pair_mitral", "pair_distance_um", "pair_angle")
_GRANULES_PER_COPY = 2000

Points = tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.float32]]  # x, y and z in µm


@dataclass(frozen=True, eq=False, repr=False)
class Anatomy:
    """A disc of bulb. A cell's number is its row in `mitral` or `granule`.

    glomeruli: `x_um`, `y_um`.
    mitral: `glomerulus`, `type` (1 or 2), the centre `x_um`, `y_um`, `z_um` and `radius_um` of
        the dendritic disc, and `dendrite_um`, `peak_fraction`, `centre_density` (L, γ, ξ).
    granule: `id` (stays with the cell when others come and go), the cone's vertex `x_um`, `y_um`,
        `z_um`, its face `top_x_um`, `top_y_um`, `top_z_um`, `radius_um`, and `spines`.

    Reciprocal pairs are stored by granule cell: those of cell g are the entries from
    `pair_start[g]` to `pair_start[g + 1]` of the other `pair_` arrays. A synapse lies at
    `pair_distance_um` from its mitral cell's centre, in the direction `pair_angle`.
    """

    radius_um: float
    glomeruli: pd.DataFrame
    mitral: pd.DataFrame
    granule: pd.DataFrame
    pair_start: NDArray[np.int64]
    pair_mitral: NDArray[np.int32]
    pair_distance_um: NDArray[np.float32]
    pair_angle: NDArray[np.float32]

    def __post_init__(self) -> None:
        for array in (self.pair_start, self.pair_mitral, self.pair_distance_um, self.pair_angle):
            array.flags.writeable = False

    @property
    def has_geometry(self) -> bool:
        """False for the authors' MATLAB files, which hold no shapes and no cell's position."""
        return bool(self.mitral.dendrite_um.notna().all())

    def require_geometry(self, what: str) -> None:
        if not self.has_geometry:
            raise InputError(
                f"{what} needs the cells' positions and shapes, which MATLAB network files lack. "
                "Use a network that olf-nest generated."
            )

    @property
    def granule_degree(self) -> NDArray[np.int64]:
        """The number of mitral cells that each granule cell is joined to."""
        return np.diff(self.pair_start)

    @property
    def mitral_degree(self) -> NDArray[np.int64]:
        """The number of granule cells that each mitral cell is joined to."""
        return np.bincount(self.pair_mitral, minlength=len(self.mitral))

    def pairs(self, first: int = 0, last: int | None = None) -> pd.DataFrame:
        """One row a reciprocal pair, for the granule cells from `first` up to `last`.

        Columns: `mitral`, `granule`, `distance_um` and the synapse's `x_um`, `y_um`, `z_um`.
        """
        granule, rows = pair_rows(self, first, last)
        mitral, distance = self.pair_mitral[rows], self.pair_distance_um[rows]
        x, y, z = synapse_sites(mitral_centres(self), mitral, distance, self.pair_angle[rows])
        columns = {"mitral": mitral, "granule": granule, "distance_um": distance}
        return pd.DataFrame(columns | {"x_um": x, "y_um": y, "z_um": z}, copy=False)

    def select_granules(self, cells: ArrayLike) -> Self:
        """The bulb with only these granule cells (numbers, in the order given, or a mask)."""
        chosen = picked(cells, len(self.granule), "The granule cells")
        degree = self.granule_degree[chosen]
        start = np.concatenate([[0], np.cumsum(degree)])
        pairs: dict[str, Any] = {
            name: np.empty(start[-1], getattr(self, name).dtype) for name in PAIR_COLUMNS
        }
        for first in range(0, len(chosen), _GRANULES_PER_COPY):
            part = slice(first, first + _GRANULES_PER_COPY)
            rows = np.repeat(self.pair_start[chosen[part]] - start[:-1][part], degree[part])
            place = slice(start[first], start[first] + len(rows))
            rows += np.arange(place.start, place.stop)
            for name, column in pairs.items():
                column[place] = getattr(self, name)[rows]
        granule = self.granule.iloc[chosen].reset_index(drop=True)
        return replace(self, granule=granule, pair_start=start, **pairs)

    def save(self, folder: str | Path, *, force: bool = False) -> Path:
        """Write a folder that `bulb(network=folder)` opens, and return its path."""
        from olf_nest.anatomy.files import save_anatomy

        return save_anatomy(self, folder, force=force)

    def __repr__(self) -> str:
        return (
            f"<Anatomy of radius {self.radius_um:g} µm: {len(self.glomeruli):,} glomeruli, "
            f"{len(self.mitral):,} mitral and {len(self.granule):,} granule cells, "
            f"{len(self.pair_mitral):,} pairs>"
        )


def pair_rows(anatomy: Anatomy, first: int, last: int | None) -> tuple[NDArray[np.int32], slice]:
    """For the granule cells from `first` up to `last`, each pair's cell, and the pairs' rows."""
    starts = anatomy.pair_start[first : None if last is None else last + 1]
    granules = np.arange(first, first + len(starts) - 1, dtype=np.int32)
    return np.repeat(granules, np.diff(starts)), slice(starts[0], starts[-1])


def mitral_centres(anatomy: Anatomy) -> Points:
    x, y, z = (anatomy.mitral[axis].to_numpy(np.float32) for axis in ("x_um", "y_um", "z_um"))
    return x, y, z


def synapse_sites(
    centres: Points,
    mitral: NDArray[np.integer],
    distance_um: NDArray[np.float32],
    angle: NDArray[np.float32],
) -> Points:
    x, y, z = (axis.take(mitral) for axis in centres)
    return x + distance_um * np.cos(angle), y + distance_um * np.sin(angle), z
