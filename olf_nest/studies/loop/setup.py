"""The circuit and the odors that the loop's experiments share."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from olf_nest.circuits.bulb import BulbSettings, bulb
from olf_nest.circuits.circuit import Circuit, whole_steps
from olf_nest.circuits.footprint import Footprint
from olf_nest.circuits.loop import LoopSettings, loop
from olf_nest.circuits.piriform import PiriformSettings, piriform
from olf_nest.errors import InputError
from olf_nest.io.readers.measured_odors import OdorTableSettings, measured_odors
from olf_nest.seeds import derive_seed, generator
from olf_nest.settings import Settings, setting
from olf_nest.stimuli.odors import ODOR_SHARE, synthetic_pattern
from olf_nest.stimuli.patterns import OdorPattern


class LoopCircuitSettings(Settings):
    bulb: BulbSettings = BulbSettings()
    cortex: PiriformSettings = PiriformSettings()
    loop: LoopSettings = LoopSettings()

    @model_validator(mode="after")
    def _delays_on_the_grid(self) -> Self:
        if not all(whole_steps(ms, self.bulb.step_ms) for ms in (self.loop.delay_ms, 1.0)):
            raise ValueError(
                f"loop.delay_ms ({self.loop.delay_ms}) and the cortex's delay of 1 ms must each be "
                f"a multiple of bulb.step_ms ({self.bulb.step_ms})."
            )
        return self


class OdorSettings(OdorTableSettings):
    count: int = setting(
        3, "Synthetic odors; or, of a table with no `select`, the strongest.", ge=1, le=1000
    )
    glomeruli: int | None = setting(
        None, "Glomeruli of a synthetic odor. Default: a fifth.", source="Kersen 2022", ge=1
    )
    overlap: float = setting(
        0.75, "Share of the first synthetic odor's glomeruli that the second has too.", ge=0, le=1
    )


def footprint(settings: LoopCircuitSettings) -> Footprint:
    own = settings.bulb.footprint()
    joins = settings.loop.footprint(own.cells["kersen_granule"], settings.cortex.sizes())
    return own + settings.cortex.footprint() + joins


def check_size(settings: LoopCircuitSettings) -> None:
    footprint(settings).require_memory("Lower bulb.radius_um or cortex.pyramidal_cells")


def circuit(settings: LoopCircuitSettings, seed: int) -> Circuit:
    check_size(settings)
    cortex = piriform(settings.cortex, seed=seed)
    return loop(bulb(settings.bulb, seed=seed), cortex, settings.loop, seed=seed)


def odor_patterns(
    settings: OdorSettings, total: int, seed: int, sites_um: ArrayLike | None = None
) -> tuple[list[OdorPattern], list[str]]:
    """The odors for a bulb of `total` glomeruli, and notes on where they came from."""
    patterns, notes = table_odors(settings, settings.count, total, seed, sites_um)
    if patterns:
        return patterns, notes
    size = settings.glomeruli or max(1, round(ODOR_SHARE * total))
    patterns = [
        synthetic_pattern(total, size, derive_seed(seed, "odor", n), f"odor {n + 1}")
        for n in range(settings.count)
    ]
    note = f"Each synthetic odor drives {size} of the {total} glomeruli."
    if len(patterns) > 1:
        first, rng = patterns[0].activation, generator(seed, "similar odor")
        free = rng.permutation(np.flatnonzero(first == 0))[: round((1 - settings.overlap) * size)]
        moved = rng.permutation(np.flatnonzero(first))[: len(free)]
        second = first.copy()
        second[free], second[moved] = first[moved], 0
        patterns[1] = OdorPattern(patterns[1].name, second)
        note += f" Odors 1 and 2 share {size - len(free)}; any others are drawn independently."
    return patterns, [note]


def table_odors(
    settings: OdorTableSettings,
    count: int,
    total: int,
    seed: int,
    sites_um: ArrayLike | None = None,
) -> tuple[list[OdorPattern], list[str]]:
    """Those selected, or else the `count` strongest; none if the settings name no table."""
    if settings.table is None:
        if settings.select or settings.subject or settings.mixtures or settings.positions:
            raise InputError(
                "odors.select, subject, mixtures and positions need a file: set odors.table too."
            )
        return [], []
    chosen = []
    if not settings.select and not settings.mixtures:
        every, _ = measured_odors(settings, None, seed)
        if len(every) > count:
            every.sort(key=lambda pattern: -pattern.activation.sum())
            settings = settings.changed(select=[odor.name for odor in every[:count]])
            chosen = [
                f"Of the table's {len(every)} odors, the {count} with the most activation "
                "were taken. Choose others with odors.select."
            ]
    patterns, notes = measured_odors(settings, total, seed, sites_um=sites_um)
    return patterns, notes + chosen
