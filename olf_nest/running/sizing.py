"""What is known before a run: its size, its files, and the workers that there is room for."""

from collections.abc import Iterable, Iterator
from numbers import Integral

from olf_nest.circuits.bulb import BulbSettings
from olf_nest.circuits.footprint import Footprint
from olf_nest.engine.assembly import threads_needed
from olf_nest.engine.build import require_buildable
from olf_nest.errors import InputError
from olf_nest.io.readers.measured_odors import OdorTableSettings, measured_odors
from olf_nest.machine import require_memory, thread_count
from olf_nest.running.catalogue import Request
from olf_nest.running.context import Reading
from olf_nest.settings import Settings

_WORKER_LIMIT = 1024


def footprint(request: Request) -> Footprint | None:
    """The size of the experiment's network, if its protocol offers `footprint(settings)`."""
    estimate = getattr(request.experiment.module, "footprint", None)
    return None if estimate is None else estimate(request.settings)


def check_inputs(*requests: Request) -> None:
    """Read the files that these runs will read, and raise what they would raise.

    A protocol lists its readings in `inputs(settings, seed)`. For one that does not, the stored
    bulbs and odor tables in its settings are read. For a sweep, pass `*sweep.requests`: a reading
    that its points share is done once.
    """
    done = set()
    for request in requests:
        footprint(request)
        inputs = getattr(request.experiment.module, "inputs", _usual_inputs)
        for read, *arguments in inputs(request.settings, request.seed):
            if (key := (read, repr(arguments))) not in done:
                done.add(key)
                read(*arguments)


def _usual_inputs(settings: Settings, seed: int) -> Iterator[Reading]:
    if isinstance(settings, BulbSettings):
        yield BulbSettings.stored_anatomy, settings
    if isinstance(settings, OdorTableSettings) and settings.table is not None:
        yield measured_odors, settings, None, seed
    for _, value in settings:
        if isinstance(value, Settings):
            yield from _usual_inputs(value, seed)


def worker_bytes(requests: Iterable[Request]) -> float:
    """The memory of a process that runs the largest of these; 0 if none gives an estimate."""
    return max((size.process_bytes() for size in map(footprint, requests) if size), default=0)


def require_room(requests: Iterable[Request], workers: int) -> None:
    if workers > 1:
        needed = workers * worker_bytes(requests)
        require_memory(needed, f"A run on {workers} workers", "Use fewer workers.")


def require_toolchain(request: Request) -> None:
    """Refuse a run that would grow its network and only then miss the compiler."""
    size = footprint(request)
    if size is not None:
        require_buildable(size.cells)


def threads_of_worker(threads: int | None, workers: int) -> int:
    """`threads`, or else each worker's share of the cores."""
    if not isinstance(workers, Integral) or not 1 <= workers <= _WORKER_LIMIT:
        raise InputError(f"workers must be from 1 to {_WORKER_LIMIT}, not {workers!r}.")
    return max(1, thread_count(None) // workers) if threads is None else thread_count(threads)


def describe_size(request: Request, ranks: int) -> list[str]:
    """What `run --dry-run` prints."""
    check_inputs(request)
    lines = [f"{request.experiment.name} at {request.scale} scale. The settings are valid."]
    size = footprint(request)
    if size is None:
        return [*lines, "This experiment gives no estimate of its size."]
    cells = sum(size.cells.values())
    rows = [
        ("", "in all", f"on each of {ranks} ranks" if ranks > 1 else "on 1 rank"),
        ("cells", f"{cells:,}", f"{cells / ranks:,.0f}"),
        *((f"  {name}", f"{n:,}", f"{n / ranks:,.0f}") for name, n in size.cells.items()),
        ("synapses", f"{size.synapses:,}", f"{size.synapses / ranks:,.0f}"),
    ]
    for name, each in (
        ("network memory", size.network_bytes(ranks)),
        ("peak memory", size.process_bytes(ranks)),
    ):
        rows.append((name, f"{each * ranks / 1e6:,.0f} MB", f"{each / 1e6:,.0f} MB"))
    width = max(len(row[0]) for row in rows)
    lines += [f"{name:{width}}  {total:>15}  {each:>20}" for name, total, each in rows]
    if (threads := threads_needed(cells, ranks)) > 1:
        lines.append(f"NEST needs at least {threads} threads on each rank for so many cells.")
    return [*lines, "These are estimates: the anatomy and wiring have not been drawn."]
