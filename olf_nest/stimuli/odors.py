"""Odors for the anatomical bulb (Kersen 2022, Eqs 20 and 56) and for the mouse's receptors."""

import math
from collections.abc import Sequence
from numbers import Integral, Number
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from olf_nest.circuits.circuit import Circuit, anatomy_of
from olf_nest.circuits.loop import FEEDBACK_PROJECTION
from olf_nest.circuits.mouse.glomeruli import BREADTH, has_receptors
from olf_nest.errors import InputError, unknown
from olf_nest.seeds import generator
from olf_nest.selection import mask_of
from olf_nest.stimuli.airflow import checked_rate
from olf_nest.stimuli.concentration import LATEST_MS, at_concentration, from_series
from olf_nest.stimuli.patterns import OdorPattern
from olf_nest.stimuli.scent import Scent
from olf_nest.stimuli.smell import MITRAL, Input, Puff, Smell
from olf_nest.stimuli.stimulus import Stimulus
from olf_nest.stimuli.timeline import checked_span

Drive = Literal["poisson", "current"]
ODOR_SHARE = 0.2  # of the glomeruli, in Kersen's odors

_INPUTS = {
    "poisson": Input("background_rate_hz", "odor_rate_hz", 0.25, 3.0, 0.1),
    "current": Input("I_background", "I_odor", 150.0, 600.0, 0.2),
}


def synthetic_pattern(
    total: int, glomeruli: Any, seed: int, name: str = "odor", breadth: ArrayLike | None = None
) -> OdorPattern:
    """Of `total` glomeruli, those chosen, or that many at random, get an activation of 2/3 to 1.

    With the mouse's `breadth`, they are drawn in proportion to it, and the weaker respond later.
    """
    rng = generator(seed, "odor")
    strength = rng.uniform(2 / 3, 1, total)
    if glomeruli is None:
        glomeruli = max(1, round(ODOR_SHARE * total))
    if isinstance(glomeruli, np.ndarray | np.generic) and not glomeruli.ndim:
        glomeruli = glomeruli.item()
    if isinstance(glomeruli, Number):
        if isinstance(glomeruli, bool) or not isinstance(glomeruli, Integral):
            raise InputError(
                f"glomeruli cannot be {glomeruli!r}. Give a whole count, a list of numbers below "
                f"{total}, or a mask."
            )
        if not 0 <= int(glomeruli) <= total:
            raise InputError(f"An odor cannot have {glomeruli} glomeruli: the bulb has {total}.")
        if breadth is None:
            order = rng.permutation(total)
        else:
            order = np.argsort(rng.exponential(size=total) / np.asarray(breadth))
        chosen = np.isin(np.arange(total), order[: int(glomeruli)])
    else:
        chosen = mask_of(glomeruli, total, "glomeruli")
    latency = 0.0 if breadth is None else np.round(3 * LATEST_MS * (1 - strength)) * chosen
    return OdorPattern(name, strength * chosen, latency)


def odor(
    circuit: Circuit,
    glomeruli: ArrayLike | OdorPattern | Sequence[OdorPattern] | None = None,
    *,
    concentration: float | str | None = None,
    seed: int = 1,
    name: str | None = None,
    drive: Drive = "poisson",
    onset_ms: float = 0.0,
    offset_ms: float = math.inf,
    sniff_hz: float | None = None,
    background_seed: int | None = None,
) -> Stimulus:
    """Sniffing, with an odor from `onset_ms` to `offset_ms`. Odors add, as mixtures or sequences.

    `glomeruli` is a count (default: a fifth of them; 0 is clean air), a list, a mask or a pattern.
    `concentration` is a multiple of the one at which these respond (default: 1); a higher one
    recruits more glomeruli, and a lower one weakens and delays them. With an odor's patterns from
    a table of concentrations, it is in the table's unit.

    `drive="poisson"` drives each mitral cell's 100 sensory synapses, at a peak of 3 Hz for an
    activation of 1; `"current"` injects up to 600 pA. Without odor, a glomerulus gets up to
    0.25 Hz or 150 pA. `background_seed` (default: `seed`) draws those backgrounds, the phases of
    the sniff and the differences between sister cells; odors that share it differ only in their
    glomeruli. A sum has those of its first odor. `sniff_hz` is 6 by default.

    In `olf.mouse`, the odor reaches the receptors with each breath, by default at 3.5 Hz. It takes
    no `drive` or `background_seed`.
    """
    anatomy = anatomy_of(circuit)
    total, home = len(anatomy.glomeruli), anatomy.mitral.glomerulus.to_numpy()
    if drive not in _INPUTS:
        raise unknown("drive", drive, _INPUTS)
    span = checked_span(onset_ms, offset_ms, "The odor's onset_ms and offset_ms")
    breadth = anatomy.glomeruli.get(BREADTH) if has_receptors(circuit) else None
    pattern = _pattern(glomeruli, concentration, total, seed, breadth)
    if len(pattern.activation) != total:
        raise InputError(
            f"The odor '{pattern.name}' has {len(pattern.activation)} glomeruli and the bulb has "
            f"{total}. Map it onto {total}."
        )
    kind, label = _INPUTS[drive], pattern.name if name is None else str(name)
    puffs = (Puff(label, pattern, *span),)
    if has_receptors(circuit):
        if drive != "poisson" or background_seed is not None:
            raise InputError(
                "The mouse's drive and background are part of its circuit. Leave drive and "
                "background_seed out."
            )
        rate_hz = None if sniff_hz is None else checked_rate(sniff_hz, "sniff_hz")
        return Stimulus(label, parts=(Scent(puffs, rate_hz),))
    rng = generator(seed if background_seed is None else background_seed, "background")
    background = rng.uniform(0, kind.strongest_background, total)
    sister = np.maximum(0, rng.normal(1, kind.sister_spread, len(home)))
    phase = rng.normal(rng.uniform(0, 2 * np.pi, total)[home], np.pi / 4)
    smell = Smell(
        kind, home, background, sister, phase, 6.0 if sniff_hz is None else sniff_hz, puffs
    )
    return Stimulus(label, {MITRAL: smell.parameters()}, parts=(smell,))


def _pattern(given: Any, concentration: Any, total: int, seed: int, breadth: Any) -> OdorPattern:
    if isinstance(given, list | tuple) and given and all(isinstance(p, OdorPattern) for p in given):
        if len(given) > 1:
            return from_series(given, concentration)
        given = given[0]
    if not isinstance(given, OdorPattern):
        given = synthetic_pattern(total, given, seed, f"odor {seed}", breadth)
    if concentration is None:
        return given
    if " @ " in given.name:
        return from_series([given], concentration)
    return at_concentration(given, concentration, seed)


def feedback(gain: float) -> Stimulus:
    """Scales the loop's cortical feedback in a trial: `odor + feedback(0)` switches it off."""
    return Stimulus(f"feedback {gain:g}", gains={FEEDBACK_PROJECTION: gain})
