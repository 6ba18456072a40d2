"""The tables of a bulb that is growing. Its pairs are never held twice over."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from olf_nest.anatomy.tables import PAIR_COLUMNS, Anatomy
from olf_nest.machine.jit import compiled

Array = NDArray[Any]


class Growth:
    """`anatomy` and the granule cells that are added to it, until `finished` is called."""

    def __init__(self, anatomy: Anatomy) -> None:
        self._anatomy = anatomy
        self._cells, self._degrees = [anatomy.granule], [anatomy.granule_degree]
        self._pairs: dict[str, Any] = {name: getattr(anatomy, name).copy() for name in PAIR_COLUMNS}

    def add(self, cells: pd.DataFrame, degree: Array, pairs: list[Array]) -> None:
        self._cells.append(cells)
        self._degrees.append(degree)
        for column, more in zip(self._pairs.values(), pairs, strict=True):
            end = len(column)
            column.resize(end + len(more), refcheck=False)  # moves pages, not their contents
            column[end:] = more

    def finished(self, by_place: bool) -> Anatomy:
        """With `by_place`, neighbours get neighbouring numbers.

        That keeps a mitral cell's targets close in memory.
        """
        granule, pairs = pd.concat(self._cells, ignore_index=True), self._pairs
        degree = np.concatenate(self._degrees)
        if by_place:
            order = np.lexsort((granule.top_y_um, granule.top_x_um // 100))
            firsts, degree = (np.cumsum(degree) - degree)[order], degree[order]
            granule = granule.iloc[order].reset_index(drop=True)
            for name in PAIR_COLUMNS:
                ordered = np.empty_like(pairs[name])
                _copy_runs(pairs[name], firsts, degree, ordered)
                pairs[name] = ordered
        start = np.concatenate([[0], np.cumsum(degree)])
        return replace(self._anatomy, granule=granule, pair_start=start, **pairs)


@compiled()
def _copy_runs(column: Array, firsts: Array, lengths: Array, into: Array) -> None:
    end = 0
    for run in range(len(firsts)):
        for row in range(firsts[run], firsts[run] + lengths[run]):
            into[end] = column[row]
            end += 1
