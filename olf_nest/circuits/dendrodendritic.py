"""The two directions of the bulb's reciprocal synapses, read off its anatomy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from olf_nest.anatomy.tables import ELECTRODE_UM, Anatomy, mitral_centres, pair_rows, synapse_sites
from olf_nest.circuits.wiring import Synapses
from olf_nest.errors import InputError
from olf_nest.seeds import derive_seed, keyed_normal

LENGTH_CONSTANT_UM = 675.0  # Table 2
_GRANULES_PER_CHUNK = 2000


@dataclass(frozen=True, eq=False)
class DendrodendriticWiring:
    """Weights are factors on the receiving cell's conductances, with mean 1 and SD `variability`.

    Onto mitral cells they also fall with the distance along the dendrite (Kersen 2022, Eq 15).
    The LFP weight is the factor per mm from the electrode, without that fall (Eq 21).
    """

    anatomy: Anatomy
    onto_mitral: bool
    seed: int
    variability: float = 0.1
    length_constant_um: float = LENGTH_CONSTANT_UM

    def count(self, sources: int, targets: int) -> int:
        mitral, granule = len(self.anatomy.mitral), len(self.anatomy.granule)
        if (sources, targets) != ((granule, mitral) if self.onto_mitral else (mitral, granule)):
            raise InputError(
                f"The anatomy has {mitral} mitral and {granule} granule cells, and the populations "
                "have other sizes. Build a new bulb, or give the projection other wiring."
            )
        return len(self.anatomy.pair_mitral)

    def chunks(self, sources: int, wanted: NDArray[np.bool_]) -> Iterator[Synapses]:
        anatomy, everyone = self.anatomy, wanted.all()
        keys = anatomy.granule.id.to_numpy(np.int64) * len(anatomy.mitral)
        lengths = self.length_constant_um * self._factor("lambda", np.arange(len(anatomy.mitral)))
        centres = mitral_centres(anatomy)
        for first in range(0, len(keys), _GRANULES_PER_CHUNK):
            granule, rows = pair_rows(anatomy, first, first + _GRANULES_PER_CHUNK)
            mitral = anatomy.pair_mitral[rows]
            distance, angle = anatomy.pair_distance_um[rows], anatomy.pair_angle[rows]
            if not everyone:
                own = np.flatnonzero(wanted.take(mitral if self.onto_mitral else granule))
                granule, mitral = granule.take(own), mitral.take(own)
                distance, angle = distance.take(own), angle.take(own)
            cells = mitral.astype(np.intp)  # or each look-up would convert them
            onto = "mitral" if self.onto_mitral else "granule"
            weight = self._factor(onto, keys.take(granule) + cells)
            site = synapse_sites(centres, cells, distance, angle)
            squares = sum((axis - at) ** 2 for axis, at in zip(site, ELECTRODE_UM, strict=True))
            lfp_weight = (weight * 1000 / np.sqrt(np.maximum(squares, 1))).astype(np.float32)
            if self.onto_mitral:
                weight *= np.exp(-distance / lengths.take(cells))
            ends = (granule, mitral) if self.onto_mitral else (mitral, granule)
            yield Synapses(*ends, weight.astype(np.float32), lfp_weight)

    def _factor(self, purpose: str, keys: NDArray[np.integer]) -> NDArray[np.float64]:
        normal = keyed_normal(derive_seed(self.seed, "synapses", purpose), keys)
        return np.maximum(1 + self.variability * normal, 0.01)
