"""What a paper reports, and whether runs agree."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, field_validator, model_validator

from olf_nest.errors import InputError
from olf_nest.report.wording import FAILED, HELD, NOT_JUDGED, Kind
from olf_nest.result import Result
from olf_nest.running.rules import NOISE, UNDEFINED, Rule, Sample

Scale = Literal["quick", "paper"]
NOT_MEASURED = "not measured"
_NULL_PASSES, _NULL_UNKNOWN = "its null model passes too", "its null model is not measured"
_NULL_NOISY = "within the noise of its null model"


class Measured(NamedTuple):
    """A run's summary, and for some of its keys one value an independent network or animal."""

    summary: Mapping[str, float]
    replicates: Mapping[str, Sequence[float]] = {}

    @classmethod
    def of(cls, result: Result) -> Self:
        table = result.tables.get("replicates")
        if table is None or table.empty:
            return cls(result.summary)
        try:
            columns = table[[key for key in table if key in result.summary]].astype(float)
        except (TypeError, ValueError):
            raise InputError(
                "The table 'replicates' must have numbers under the keys of the summary, with one "
                "row a repeat. Correct it, or give it another name."
            ) from None
        return cls(result.summary, columns.to_dict("list"))

    def repeats(self, keys: Sequence[str]) -> Sample:
        """As [repeat, key]. A key without replicates has its one value in each repeat."""
        columns = (self.replicates.get(key, [self.summary[key]]) for key in keys)
        return np.array(np.broadcast_arrays(*columns), float).T


class Null(BaseModel):
    """A model without the mechanism. Its keys are the claim's with `suffix`, or else `keys`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    model: str
    suffix: str = ""
    keys: tuple[str, ...] = ()


class Claim(Rule):
    """One finding: a rule, and any others in `also` that must hold with it.

    It is judged only at `scales`. It is no evidence unless its `null` model fails it; "constant"
    asks whether one number would meet all its rules. `main` makes it part of its paper's main
    finding. `note` says what is known about a failure, or where the tolerance comes from.
    """

    figure: str = "our target"
    text: str
    kind: Kind | None = None
    main: bool = False
    also: tuple[Rule, ...] = ()
    null: Null | Literal["constant"] | None = None
    scales: tuple[Scale, ...] = ("paper",)
    note: str = ""

    @field_validator("null", mode="before")
    @classmethod
    def _null_is_known(cls, null: Any) -> Any:
        if isinstance(null, str) and null != "constant":
            raise ValueError(f'write {{ model = "{null}", suffix = "_..." }}, or "constant".')
        return null

    @model_validator(mode="after")
    def _null_fits(self) -> Self:
        if isinstance(self.null, Null):
            if len(self.null.keys) != (0 if self.null.suffix else len(self.keys)):
                raise ValueError(f"give null a suffix, or keys in place of {', '.join(self.keys)}.")
        elif self.null and (not self.also or any(rule.descending for rule in self.rules)):
            raise ValueError('null = "constant" needs further rules in also, and no descending.')
        return self

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self, *self.also

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(key for rule in self.rules for key in rule.own_keys)

    @property
    def null_keys(self) -> tuple[str, ...]:
        if not isinstance(self.null, Null):
            return ()
        return self.null.keys or tuple(key + self.null.suffix for key in self.keys)

    def judge(self, runs: Mapping[str, float] | Sequence[Measured], scale: str) -> dict[str, Any]:
        """One row of the table of claims, from a summary or from runs with different seeds."""
        runs = [Measured(runs)] if isinstance(runs, Mapping) else runs
        samples = self._samples(runs, self.keys)
        outcome = self._outcome(samples)
        null, objection = self._null(runs, samples)
        if scale not in self.scales:
            outcome = f"needs {self.scales[0]} scale" if self.scales else NOT_MEASURED
        elif outcome in (HELD, NOISE):
            outcome = objection or outcome
        judged = outcome in (HELD, FAILED)
        return {
            "figure": self.figure,
            "text": self.text,
            "kind": self.kind,
            "keys": list(self.keys),
            "published": "; ".join(rule.expectation() for rule in self.rules),
            "measured": self._describe(samples),
            "repeats": min(map(len, samples), default=0),
            "null": null,
            "verdict": outcome if judged else NOT_JUDGED,
            "reason": "" if judged else outcome,
            "note": self.note,
        }

    def _samples(self, runs: Sequence[Measured], keys: Sequence[str]) -> list[Sample]:
        """One for each rule, or none if a run lacks a key."""
        if not runs or not all(key in run.summary for run in runs for key in keys):
            return []
        samples, left = [], iter(keys)
        for rule in self.rules:
            own = [next(left) for _ in rule.own_keys]
            if len(runs) == 1 or all(key in run.replicates for run in runs for key in own):
                samples.append(np.concatenate([run.repeats(own) for run in runs]))
            else:  # a value that varies by seed must not count once a replicate
                samples.append(np.array([[run.summary[key] for key in own] for run in runs], float))
        return samples

    def _outcome(self, samples: Sequence[Sample]) -> str:
        found = {rule.outcome(one) for rule, one in zip(self.rules, samples, strict=False)}
        return next((one for one in (FAILED, UNDEFINED, NOISE, HELD) if one in found), NOT_MEASURED)

    def _describe(self, samples: Sequence[Sample]) -> str:
        texts = (rule.describe(one) for rule, one in zip(self.rules, samples, strict=False))
        return "; ".join(texts) or NOT_MEASURED

    def _null(self, runs: Sequence[Measured], samples: Sequence[Sample]) -> tuple[str, str]:
        """What the null model gives, in words, and why the claim is no evidence, if so."""
        if self.null is None:
            return "", ""
        if isinstance(self.null, Null):
            nulls = self._samples(runs, self.null_keys)
            outcome = self._outcome(nulls)
            words = f"{self.null.model}: {self._describe(nulls)}"
            if outcome in (UNDEFINED, NOT_MEASURED):
                return words, _NULL_UNKNOWN
            if not any(map(Rule.rejects, self.rules, nulls)):
                return words, _NULL_PASSES
            apart = any(map(Rule.separates, self.rules, samples, nulls))
            return words, "" if apart else _NULL_NOISY
        lows, highs = zip(*(rule.limits for rule in self.rules), strict=True)
        low, high = max(lows), min(highs)
        if low < high or all(rule.meets(low) for rule in self.rules):
            return "a constant passes", _NULL_PASSES
        return "no constant passes", ""
