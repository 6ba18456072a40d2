"""A result in memory and its folder on disk."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from olf_nest.errors import InputError
from olf_nest.io.folders import atomic_folder, check_destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
MARKER = "run.json"
_TABLE_NAME = re.compile(r"\w[\w.-]*")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Tidy tables, headline numbers and the record of how they were made.

    A table is also an attribute: `result.spikes` is `result.tables["spikes"]`.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    summary: dict[str, float] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"The result has no table '{name}'. It has: {', '.join(tables)}.")
        return tables[name]

    def __repr__(self) -> str:
        tables = ", ".join(f"{name}: {len(table):,} rows" for name, table in self.tables.items())
        return f"<Result of {self.run.get('experiment', 'a simulation')} ({tables})>"

    def save(
        self,
        folder: str | Path,
        *,
        force: bool = False,
        figures: "Mapping[str, Figure] | None" = None,
    ) -> Path:
        """Write the result folder, whole or not at all, and return its path.

        The report shows `figures`, or else those of the result's experiment, or else a raster,
        rates and the LFP. An existing result is replaced only with `force`.
        """
        from olf_nest.report.page import write_report

        folder = Path(folder)
        check_destination(folder, marker=MARKER, force=force)
        with atomic_folder(folder) as draft:
            write_tables(self.tables, draft)
            _write_json(draft / "summary.json", _storable(self.summary))
            write_report(self, draft, figures)
            record = {**self.run, "format_version": FORMAT_VERSION, "tables": list(self.tables)}
            _write_json(draft / MARKER, record)
        return folder


def load(folder: str | Path) -> Result:
    """Open a result folder."""
    folder = Path(folder)
    if not (folder / MARKER).is_file():
        state = f"has no {MARKER}, so it is not" if folder.is_dir() else "does not exist as"
        raise InputError(f"{folder} {state} a finished result. Name a folder that a run wrote.")
    run = _read_json(folder / MARKER)
    version = run.get("format_version")
    if not isinstance(version, int) or not isinstance(run.get("tables"), list):
        raise InputError(f"{folder / MARKER} was not written by olf-nest. Name a result folder.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has result format {version}; this olf-nest reads up to {FORMAT_VERSION}. "
            "Upgrade olf-nest."
        )
    stored = _read_json(folder / "summary.json")
    summary = {key: math.nan if value is None else value for key, value in stored.items()}
    return Result(read_tables(folder, run["tables"]), summary, run)


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    for name, table in tables.items():
        table.to_parquet(_table_path(folder, name), compression="zstd")


def read_tables(folder: Path, names: list[str]) -> dict[str, pd.DataFrame]:
    tables = {}
    for name in names:
        path = _table_path(folder, name)
        try:
            tables[name] = pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise InputError(f"{path} is missing or damaged. Copy or run it again.") from error
    return tables


def _table_path(folder: Path, name: str) -> Path:
    if not _TABLE_NAME.fullmatch(str(name)):
        raise InputError(f"'{name}' cannot name a table. Use letters, digits and underscores.")
    return folder / f"{name}.parquet"


def _storable(summary: Mapping[str, float]) -> dict[str, float | None]:
    """JSON has no NaN, so a number that could not be measured is stored as null."""
    return {key: value if math.isfinite(value) else None for key, value in summary.items()}


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    path.write_text(json.dumps(content, indent=2, default=plain) + "\n", encoding="utf-8")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} is missing or damaged. Copy or run it again.")
    return content
