"""What a protocol gets from the runner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import pandas as pd

from olf_nest.cluster.tasks import Tables, TaskStore
from olf_nest.progress import stage

T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    seed: int = 1
    threads: int = 1
    store: TaskStore | None = None

    def map(self, label: str, work: Callable[[T], Tables], items: Sequence[T]) -> Tables:
        """Run `work` on each item and join the tables of the same name, in the items' order.

        Each item is saved when it ends and is not repeated when the run resumes; other processes
        may take some of them. So `work` must depend on its item alone, not on earlier calls.
        `label` names a folder and must be unique within the protocol.
        """
        if self.store is not None:
            parts = self.store.map(label, work, items)
        else:
            parts = []
            with stage(label, len(items)) as advance:
                for item in items:
                    parts.append(work(item))
                    advance(1)
        return join_tables(parts)


def join_tables(parts: Sequence[Tables]) -> Tables:
    """Concatenate tables by name. A categorical column stays categorical."""
    joined = {}
    for name in sorted({name for part in parts for name in part}):
        tables = [part[name] for part in parts if name in part]
        tables = [table for table in tables if len(table)] or tables[:1]
        for column in tables[0].select_dtypes("category"):
            seen = (value for t in tables for value in t[column].astype("category").cat.categories)
            kind = pd.CategoricalDtype(list(dict.fromkeys(seen)))
            tables = [table.astype({column: kind}) for table in tables]
        joined[name] = pd.concat(tables, ignore_index=True)
    return joined
