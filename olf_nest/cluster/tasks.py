"""Tasks that are saved one by one, so that work resumes and several processes can share it."""

import json
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from olf_nest.cluster.ranks import world
from olf_nest.errors import InputError
from olf_nest.io.folders import atomic_folder
from olf_nest.io.joining import Tables
from olf_nest.io.result import read_tables, write_tables
from olf_nest.progress import stage

T = TypeVar("T")
FORMAT_VERSION = 1


class TaskStore:
    """A folder of finished tasks that all belong to one `identity` (experiment, settings, seed)."""

    def __init__(self, folder: Path, identity: Mapping[str, Any]) -> None:
        self.folder = folder
        self._manifest = json.loads(json.dumps({"format_version": FORMAT_VERSION, **identity}))
        path = folder / "tasks.json"
        if path.exists():
            stored = json.loads(path.read_text(encoding="utf-8"))
            changed = [key for key, value in stored.items() if self._manifest.get(key) != value]
            if changed:
                raise InputError(
                    f"{folder} holds unfinished work with another {changed[0]} "
                    f"({stored[changed[0]]!r}). Use the same settings to resume, name another "
                    "folder, or delete it to start again."
                )

    def map(self, label: str, work: Callable[[T], Tables], items: Sequence[T]) -> list[Tables]:
        """`work(item)` for each item, doing only those that the folder lacks."""
        results = []
        with stage(label, len(items)) as advance:
            for index, item in enumerate(items):
                folder = self.folder / label / f"{index:06d}"
                if world().broadcast(folder.is_dir()):
                    tables = read_tables(folder, sorted(p.stem for p in folder.glob("*.parquet")))
                else:
                    tables = work(item)
                    if world().rank == 0:
                        self._save(folder, tables)
                results.append(tables)
                advance(1)
        return results

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _save(self, folder: Path, tables: Tables) -> None:
        if not self.folder.exists():
            with atomic_folder(self.folder) as draft:
                (draft / "tasks.json").write_text(json.dumps(self._manifest), encoding="utf-8")
        with atomic_folder(folder) as draft:
            write_tables(tables, draft)
