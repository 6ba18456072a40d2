"""The MPI ranks that share one network. A serial run is a world of one."""

import os
from dataclasses import dataclass
from typing import Any, TypeVar

from olf_nest.errors import SetupError

T = TypeVar("T")

# Read from the launcher, because a serial NEST reports one rank however it was started.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")


@dataclass(frozen=True)
class World:
    rank: int = 0
    size: int = 1

    def allgather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else self._communicator().allgather(value)

    def broadcast(self, value: T) -> T:
        """Rank 0's `value`, on every rank."""
        return value if self.size == 1 else self._communicator().bcast(value)

    def _communicator(self) -> Any:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise SetupError(
                f"Running on {self.size} ranks needs mpi4py and an MPI library ({error}). "
                "Run `make mpi`, or `pip install mpi4py`."
            ) from None
        return MPI.COMM_WORLD


def launched() -> World:
    """This process's place among those that mpirun or srun started."""
    for size, rank in zip(_SIZE_VARIABLES, _RANK_VARIABLES, strict=True):
        if size in os.environ and rank in os.environ:
            return World(int(os.environ[rank]), int(os.environ[size]))
    return World()


def world() -> World:
    """The ranks that simulate each network together."""
    return launched()
