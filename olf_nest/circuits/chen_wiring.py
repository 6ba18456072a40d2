"""Wiring of Chen and Padmanabhan's bulb that has the densities of Table 2, but some structure.

Mitral cell i belongs to glomerulus i // 25. Granule cell j has the home glomerulus j // 2 % 50.
Even granule cells are the reciprocal half, odd ones the lateral half.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from olf_nest.circuits.wiring import CHUNK, RandomWiring, Synapses
from olf_nest.seeds import generator

GLOMERULI, SISTERS = 50, 25
MITRAL_CELLS = GLOMERULI * SISTERS
GLOMERULUS_OF_MITRAL = np.arange(MITRAL_CELLS) // SISTERS

_Onto = tuple[NDArray[np.intp], NDArray[np.floating] | None]


def home_glomerulus(granule: NDArray[np.integer]) -> NDArray[np.integer]:
    return granule // 2 % GLOMERULI


@dataclass(frozen=True)
class _StructuredWiring:
    """Weights are uniform on `weight * (1 ± weight_spread)`; each target has its own stream."""

    density: float
    weight: float
    weight_spread: float
    seed: int

    def count(self, sources: int, targets: int) -> int:
        return round(self.density * sources * targets)

    def chunks(self, sources: int, wanted: NDArray[np.bool_]) -> Iterator[Synapses]:
        targets = np.flatnonzero(wanted)
        per_chunk = max(1, CHUNK // sources)
        for start in range(0, len(targets), per_chunk):
            block = targets[start : start + per_chunk]
            streams = [generator(self.seed, "wiring", int(target)) for target in block]
            found = [self._onto(t, sources, rng) for t, rng in zip(block, streams, strict=True)]
            counts = [len(cells) for cells, _ in found]
            draws = [rng.uniform(-1, 1, n) for rng, n in zip(streams, counts, strict=True)]
            delays = [delay for _, delay in found if delay is not None]
            yield Synapses(
                np.concatenate([cells for cells, _ in found]),
                np.repeat(block, counts),
                (self.weight * (1 + self.weight_spread * np.concatenate(draws))).astype(np.float32),
                delay_ms=np.concatenate(delays) if delays else None,
            )

    def _onto(self, target: int, sources: int, rng: np.random.Generator) -> _Onto:
        """The sources of one target, and their delays if they have their own."""
        raise NotImplementedError


@dataclass(frozen=True)
class MitralWiring(_StructuredWiring):
    """Among mitral cells: between the `sisters` of a glomerulus, or between all others."""

    sisters: bool

    def count(self, sources: int, targets: int) -> int:
        return round(self.density * targets * (SISTERS - 1 if self.sisters else sources - SISTERS))

    def _onto(self, target: int, sources: int, rng: np.random.Generator) -> _Onto:
        allowed = np.equal(GLOMERULUS_OF_MITRAL, target // SISTERS) == self.sisters
        allowed[target] = False
        return np.flatnonzero(allowed & (rng.random(sources) < self.density)), None


@dataclass(frozen=True)
class GranuleInputWiring(_StructuredWiring):
    """Mitral to granule cells, with one latency for each glomerulus and granule cell.

    A granule cell prefers a share `density` of the glomeruli, and `clustering` moves its synapses
    onto those. With probability `reciprocity` its half decides about its home glomerulus: all
    those sisters excite a reciprocal cell, and none a lateral one.
    """

    clustering: float
    reciprocity: float
    longest_latency_ms: float
    latency_skew: float

    def _onto(self, target: int, sources: int, rng: np.random.Generator) -> _Onto:
        preference, latency, (decided, *_) = rng.random((3, GLOMERULI))
        home, density = home_glomerulus(np.array(target)), self.density
        reciprocal = target % 2 == 0
        if decided < self.reciprocity:  # the other glomeruli make up the density
            density = (density * GLOMERULI - reciprocal) / (GLOMERULI - 1)
        chance = density + self.clustering * ((preference < density) - density)
        if decided < self.reciprocity:
            chance[home] = reciprocal
        cells = np.flatnonzero(rng.random(sources) < chance[GLOMERULUS_OF_MITRAL])
        delay_ms = 1 + np.rint((self.longest_latency_ms - 1) * latency**self.latency_skew)
        return cells, delay_ms[cells // SISTERS]


@dataclass(frozen=True)
class GranuleOutputWiring(_StructuredWiring):
    """Granule to mitral cells. `focus` moves a cell's synapses onto its home glomerulus."""

    focus: float

    def _onto(self, target: int, sources: int, rng: np.random.Generator) -> _Onto:
        at_home = home_glomerulus(np.arange(sources)) == target // SISTERS
        chance = self.density * (1 - self.focus + self.focus * GLOMERULI * at_home)
        return np.flatnonzero(rng.random(sources) < chance), None


@dataclass(frozen=True)
class FeedbackWiring:
    """Weights times 1 + `contrast` onto lateral granule cells, 1 - `contrast` onto the others."""

    uniform: RandomWiring
    contrast: float

    def count(self, sources: int, targets: int) -> int:
        return self.uniform.count(sources, targets) // (2 if abs(self.contrast) == 1 else 1)

    def chunks(self, sources: int, wanted: NDArray[np.bool_]) -> Iterator[Synapses]:
        factor = (1 + self.contrast * (np.arange(len(wanted)) % 2 * 2 - 1)).astype(np.float32)
        for chunk in self.uniform.chunks(sources, wanted & (factor != 0)):
            yield chunk._replace(weight=chunk.weight * factor[chunk.target])
