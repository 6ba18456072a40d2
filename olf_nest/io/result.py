"""A result in memory and its folder on disk."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from olf_nest.cluster.ranks import launched
from olf_nest.errors import InputError
from olf_nest.io import stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from neo import Block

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

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def _repr_html_(self) -> str:
        from olf_nest.report.notebook import result_html

        return result_html(self)

    def to_neo(self, populations: str | Iterable[str] | None = None) -> "Block":
        """A Neo block for Elephant: one segment a trial, with one spike train a cell, and the LFP.

        Silent cells are included. Neo is slow with many trains, so name the `populations` needed.
        """
        from olf_nest.io.neo_export import to_neo

        return to_neo(self, populations)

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
        if self.run.get("ranks", 1) > 1 and launched().rank:
            return folder  # every rank holds the same result, and rank 0 writes it
        with stored.whole_folder(folder, marker=MARKER, force=force) as draft:
            write_tables(self.tables, draft)
            stored.write_json(draft / "summary.json", _storable(self.summary))
            write_report(self, draft, figures)
            record = {**self.run, "format_version": FORMAT_VERSION, "tables": list(self.tables)}
            stored.write_json(draft / MARKER, record)
        return folder


def load(folder: str | Path) -> Result:
    """Open a result folder."""
    folder = Path(folder)
    run = stored.read_record(folder / MARKER, "result", FORMAT_VERSION)
    names = run.get("tables")
    if not isinstance(names, list) or not all(_TABLE_NAME.fullmatch(str(n)) for n in names):
        raise stored.damaged(folder / MARKER)
    numbers = stored.read_json(folder / "summary.json")
    if not all(isinstance(value, int | float | None) for value in numbers.values()):
        raise stored.damaged(folder / "summary.json")
    summary = {key: math.nan if value is None else value for key, value in numbers.items()}
    return Result(read_tables(folder, names), summary, run)


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    for name, table in tables.items():
        stored.write_parquet(table_path(folder, name), table)


def read_tables(folder: Path, names: list[str]) -> dict[str, pd.DataFrame]:
    return {name: stored.read_parquet(table_path(folder, name)) for name in names}


def table_path(folder: Path, name: str) -> Path:
    if not _TABLE_NAME.fullmatch(str(name)):
        raise InputError(f"'{name}' cannot name a table. Use letters, digits and underscores.")
    return folder / f"{name}.parquet"


def _storable(summary: Mapping[str, float]) -> dict[str, float | None]:
    """JSON has no NaN, so a number that could not be measured is stored as null."""
    return {key: value if math.isfinite(value) else None for key, value in summary.items()}
