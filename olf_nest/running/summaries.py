"""All that a verdict needs of one run, in a file that is small enough to commit."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from olf_nest import stored
from olf_nest.io.store.results import load
from olf_nest.running.claims import Measured

FORMAT_VERSION = 1
SUFFIX = ".summary.json"
_FACTS = ("experiment", "scale", "seed", "started", "commit", "precision", "versions", "code")
_PLACES = ("data", "piriform_data")


def is_place(key: str) -> bool:
    """Whether a setting only says where the authors' files are."""
    return key.rpartition(".")[2] in _PLACES


def summary_path(folder: Path, experiment: str, seed: int) -> Path:
    return folder / f"{experiment}.{seed}{SUFFIX}"


@dataclass(frozen=True)
class RunSummary:
    """`record` is as in `run.json`. `folder` is the whole result, if this was read from one."""

    record: Mapping[str, Any]
    measured: Measured
    folder: Path | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        """From a result folder, or from a file that `write` made."""
        if not path.name.endswith(SUFFIX):
            result = load(path)
            return cls(result.run, Measured.of(result), path)
        record = stored.read_record(path, "summary", FORMAT_VERSION)
        try:
            summary = {key: _number(value) for key, value in record["summary"].items()}
            columns = {key: list(map(_number, own)) for key, own in record["replicates"].items()}
        except (KeyError, AttributeError, TypeError, ValueError):
            raise stored.damaged(path) from None
        return cls(record, Measured(summary, columns))

    def write(self, folder: Path) -> None:
        """One line a part. It names no place on this machine."""
        content = {key: self.record[key] for key in _FACTS if key in self.record}
        content["settings"] = _without_places(self.record["settings"])
        content["summary"] = {k: _storable(v) for k, v in self.measured.summary.items()}
        columns = self.measured.replicates.items()
        content["replicates"] = {key: list(map(_storable, own)) for key, own in columns}
        content["format_version"] = FORMAT_VERSION
        lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in content.items())
        path = summary_path(folder, content["experiment"], content["seed"])
        with stored.whole_file(path) as draft:
            draft.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def _without_places(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _without_places(value) if isinstance(value, Mapping) else value
        for key, value in settings.items()
        if not is_place(key)
    }


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _storable(value: float) -> float | None:
    return value if math.isfinite(value) else None
