"""What a protocol gets from the runner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from olf_nest.progress import stage
from olf_nest.result import Tables, join_tables
from olf_nest.running.tasks import TaskStore

T = TypeVar("T")
Reading = tuple[Any, ...]  # a function that reads files, and its arguments


@dataclass(frozen=True)
class Context:
    seed: int = 1
    threads: int = 1
    store: TaskStore | None = None
    prefix: str = ""  # of labels, for a protocol that runs others

    def map(self, label: str, work: Callable[[T], Tables], items: Sequence[T]) -> Tables:
        """Run `work` on each item and join the tables of the same name, in the items' order.

        Each item is saved when it ends and is not repeated when the run resumes; other processes
        may take some of them. So `work` must depend on its item alone, not on earlier calls.
        `label` names a folder and must be unique within the protocol.
        """
        label = self.prefix + label
        if self.store is not None:
            parts = self.store.map(label, work, items)
        else:
            parts = []
            with stage(label, len(items)) as advance:
                for item in items:
                    parts.append(work(item))
                    advance(1)
        return join_tables(parts)

    def scratch(self, label: str) -> Path | None:
        """A folder for checkpoints within tasks, or None if the run is not being saved.

        It survives an interruption, is shared by all workers, and goes when the result is written.
        """
        return None if self.store is None else self.store.scratch(self.prefix + label)
