"""One comparison of summary keys, judged on independent repeats."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, model_validator

from olf_nest.analysis.intervals import Interval, mean_interval
from olf_nest.report.wording import FAILED, HELD, format_number

NOISE, UNDEFINED = "within the noise", "cannot be computed"
Sample = NDArray[np.float64]  # [repeat, key]


class Rule(BaseModel):
    """Either `key` with `published` and a tolerance, or `key` with `above` and/or `below`, or
    `descending`, a list of keys. With `every`, the repeats' median and range take the place of
    their mean and its interval, as suits a p-value."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    key: str | None = None
    published: float | None = None
    tolerance: float | None = None
    relative_tolerance: float | None = None
    above: float | None = None
    below: float | None = None
    descending: tuple[str, ...] = ()
    every: bool = False

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        tolerant = [self.tolerance is not None, self.relative_tolerance is not None]
        bounded = self.above is not None or self.below is not None
        if sum([*tolerant, bounded, len(self.descending) > 1]) != 1:
            raise ValueError(
                "give one of tolerance, relative_tolerance, above/below, or two or more keys in "
                "descending."
            )
        if (self.key is None) != bool(self.descending):
            raise ValueError("give either key or descending.")
        if any(tolerant) and self.published is None:
            raise ValueError("a tolerance needs a published value.")
        return self

    @property
    def own_keys(self) -> tuple[str, ...]:
        return self.descending if self.key is None else (self.key,)

    def expectation(self) -> str:
        if self.descending:
            return " > ".join(self.descending)
        if self.tolerance is not None:
            return f"{self.published:g} ± {self.tolerance:g}"
        if self.relative_tolerance is not None:
            return f"{self.published:g} ± {100 * self.relative_tolerance:g}%"
        if self.above is not None and self.below is not None:
            bounds = f"{self.above:g} to {self.below:g}"
        else:
            bounds = f"> {self.above:g}" if self.above is not None else f"< {self.below:g}"
        return bounds if self.published is None else f"{self.published:g} ({bounds})"

    @property
    def limits(self) -> tuple[float, float]:
        """Of the value, or of each step down in `descending`."""
        if self.descending:
            return 0, math.inf
        if self.published is not None and self.above is None and self.below is None:
            allowed = self.tolerance or abs(self.published) * (self.relative_tolerance or 0)
            return self.published - allowed, self.published + allowed
        return (
            -math.inf if self.above is None else self.above,
            math.inf if self.below is None else self.below,
        )

    def outcome(self, sample: Sample) -> str:
        """Failed if the mean misses, held if its whole interval meets the rule, else in doubt."""
        spans = self._spans(sample)
        if any(not math.isnan(span.mean) and not self.meets(span.mean) for span in spans):
            return FAILED
        if any(math.isnan(span.mean) for span in spans):
            return UNDEFINED
        return HELD if all(self.meets(end) for span in spans for end in span) else NOISE

    def rejects(self, null: Sample) -> bool:
        """Whether a null model fails the rule."""
        return any(map(self._missed_by, self._spans(null)))

    def separates(self, sample: Sample, null: Sample) -> bool:
        """Whether it fails at an interval apart from the sample's."""
        return any(
            self._missed_by(other) and (other.high < own.low or own.high < other.low)
            for own, other in zip(self._spans(sample), self._spans(null), strict=True)
        )

    def holds(self, values: Sequence[float]) -> bool:
        """Of one value for each key. NaN never holds."""
        return self.outcome(np.array([values], float)) == HELD

    def describe(self, sample: Sample) -> str:
        centre: Callable[..., Sample] = np.median if self.every else np.mean
        text = ", ".join(map(format_number, centre(sample, axis=0)))
        if (sample == sample[0]).all() or not np.isfinite(sample).all():
            return text
        _, low, high = min(self._spans(sample), key=lambda span: span.low)
        what = "least step " if self.descending else "range " if self.every else ""
        return f"{text} ({what}{format_number(low)} to {format_number(high)})"

    def meets(self, value: float) -> bool:
        low, high = self.limits
        tolerant = self.tolerance is not None or self.relative_tolerance is not None
        return low <= value <= high if tolerant else low < value < high

    def _missed_by(self, null: Interval) -> bool:
        """A true zero meets "above 0" by chance, so an interval around 0 misses a sign too."""
        return not self.meets(null.mean) or (0 in self.limits and null.low <= 0 <= null.high)

    def _spans(self, sample: Sample) -> list[Interval]:
        """An ordering is judged on its steps within each repeat. One repeat is a point."""
        with np.errstate(invalid="ignore"):
            columns = (-np.diff(sample) if self.descending else sample).T
            if len(sample) == 1:
                return [Interval(one, one, one) for one in columns[:, 0].tolist()]
            if self.every:
                return [Interval(*np.quantile(one, (0.5, 0, 1)).tolist()) for one in columns]
            return [mean_interval(one) for one in columns]
