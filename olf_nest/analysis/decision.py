"""Choosing between two stimuli by the sequential probability ratio test.

The agent is that of Chen and Padmanabhan (2022, Eq 7). It works on the responses that
`information.project` or `information.paired_responses` make of any spikes.
"""

from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from olf_nest.analysis.information import Floats, fit_read_out, held_out_read_out, two_samples
from olf_nest.errors import InputError
from olf_nest.machine import require_memory
from olf_nest.seeds import generator

MOTOR_DELAY_MS, MOTOR_DELAY_SD_MS = 50.0, 5.0
FEWEST_TRIALS = 6
_DOUBT = 2.0  # standard errors of separation that an agent puts down to chance


def sequential_test(evidence: ArrayLike, bound: float) -> tuple[NDArray[np.int8], NDArray[np.intp]]:
    """Sum log likelihood ratios [trial, step] until they reach ±`bound`.

    Returns each trial's choice (+1, -1, or 0 if neither bound was reached) and the step, from 0,
    at which it was made; the last if it was not.
    """
    values = np.asarray(evidence, float)
    if values.ndim != 2 or not values.shape[1] or not np.isfinite(values).all():
        raise InputError("Give the evidence as finite numbers, [trial, step].")
    if not bound > 0:
        raise InputError(f"The bound must be above 0, not {bound!r}.")
    total = values.cumsum(axis=1)
    reached = np.abs(total) >= bound
    decided = reached.any(axis=1)
    step = np.where(decided, reached.argmax(axis=1), values.shape[1] - 1)
    return (decided * np.sign(total[np.arange(len(total)), step])).astype(np.int8), step


def forced_choices(
    believed: ArrayLike,
    actual: ArrayLike,
    sd: ArrayLike,
    times_ms: ArrayLike,
    *,
    bound: float,
    choices: int = 1000,
    seed: int = 1,
) -> dict[str, float]:
    """One agent's `accuracy`, `reaction_time_ms` and `undecided_share` over `choices` trials.

    `actual` is [stimulus, time]: samples are normal around it with `sd`. The agent takes the two
    means to be `believed`. If it reaches no bound it guesses, at the last time. Reaction times
    include a motor delay of 50 ± 5 ms.
    """
    model, means, times = (np.asarray(x, float) for x in (believed, actual, times_ms))
    spread = np.asarray(sd, float)
    if times.ndim != 1 or not model.shape == means.shape == (2, len(times)):
        raise InputError("Give the believed and the actual means as [2 stimuli, time].")
    if spread.shape not in ((), times.shape) or not (spread > 0).all():
        raise InputError("sd must be above 0: one number, or one for each time.")
    if not isinstance(choices, Integral) or choices < 1:
        raise InputError(f"choices must be a whole number, 1 or more, not {choices!r}.")
    require_memory(48 * choices * len(times), "That many choices", "Lower choices.")
    rng = generator(seed, "choices")
    shown = rng.integers(2, size=choices)
    samples = means[shown] + spread * rng.standard_normal((choices, len(times)))
    evidence = (model[0] - model[1]) * (samples - model.mean(axis=0)) / spread**2
    choice, step = sequential_test(evidence, bound)
    answer = np.where(choice == 0, rng.integers(2, size=choices), choice < 0)
    reaction = times[step] + rng.normal(MOTOR_DELAY_MS, MOTOR_DELAY_SD_MS, choices)
    return {
        "accuracy": float((answer == shown).mean()),
        "reaction_time_ms": float(reaction.mean()),
        "undecided_share": float((choice == 0).mean()),
    }


def discriminate(
    first: ArrayLike,
    second: ArrayLike,
    times_ms: ArrayLike,
    *,
    bound: float = 2.2,
    sd: float | None = None,
    agents: int = 10,
    choices: int = 1000,
    seed: int = 1,
) -> pd.DataFrame:
    """One row an `agent` with its `forced_choices`, from responses [trial, time, feature].

    Each agent learns its read-out and the separation from a random half of the trials, and meets
    samples around the means of the other half. So it is at chance between two sets of trials of
    one stimulus, which an agent that sampled from its own beliefs would tell apart. Without `sd`,
    samples vary as that other half does.
    """
    a, b = two_samples(first, second, dimensions=3, trials=FEWEST_TRIALS)
    if not isinstance(agents, Integral) or agents < 1:
        raise InputError(f"agents must be a whole number, 1 or more, not {agents!r}.")
    rows = []
    for agent in range(agents):
        rng = generator(seed, "agent", agent)
        (learn_a, test_a), (learn_b, test_b) = (
            np.array_split(rng.permutation(x), 2) for x in (a, b)
        )
        read_out = fit_read_out(learn_a, learn_b)
        met = read_out(test_a), read_out(test_b)
        half = _trusted_separation(*held_out_read_out(learn_a, learn_b, folds=3)) / 2
        variance = (met[0].var(axis=0, ddof=1) + met[1].var(axis=0, ddof=1)) / 2
        found = forced_choices(
            [half, -half],
            [part.mean(axis=0) for part in met],
            np.sqrt(np.maximum(variance, 1e-12)) if sd is None else sd,
            times_ms,
            bound=bound,
            choices=choices,
            seed=int(rng.integers(2**32)),
        )
        rows.append({"agent": agent, **found})
    return pd.DataFrame(rows)


def _trusted_separation(first: Floats, second: Floats) -> Floats:
    """The difference of means, shrunk to 0 where chance explains it (non-negative garrote)."""
    gap = first.mean(axis=0) - second.mean(axis=0)
    error = sum(x.var(axis=0, ddof=1) / len(x) for x in (first, second))
    return np.where(gap > 0, np.maximum(gap - _DOUBT**2 * error / np.where(gap > 0, gap, 1), 0), 0)
